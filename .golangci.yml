version: "2"
run:
  allow-parallel-runners: true
linters:
  default: all
  disable:
    - cyclop # gocognit measures the same
    - depguard # a test checks the import rules, transitively
    - dupword # fires on lists of expected answers
    - embeddedstructfieldcheck # the order of a command's fields is that of its help
    - err113 # most errors here are messages for people, not values to match
    - exhaustruct # zero values are meant to be useful
    - exhaustruct_v5 # as exhaustruct
    - funcorder # we order a file for its reader
    - funlen # gocognit measures what matters
    - gochecknoglobals # tables, pools and embedded files are package-level
    - goconst # fires on test data and on messages
    - gocyclo # gocognit measures the same
    - gomodguard # no module is banned
    - gomodguard_v2 # as gomodguard
    - ireturn # options and Connect's hooks are interfaces
    - lll # golines-style wrapping hurts tables of cases
    - maintidx # gocognit measures the same
    - mnd # naming every small number hides more than it tells
    - nlreturn # blank lines are the author's
    - noinlineerr # `if err := f(); err != nil` is idiomatic
    - nonamedreturns # names document results
    - prealloc # profiles say where it matters
    - tagalign # aligning flags' help tags makes lines far too wide
    - tagliatelle # the names in our formats are set by their specifications
    - varnamelen # short scopes earn short names
    - wrapcheck # context is added where there is some to add
    - wsl # blank lines are the author's
    - wsl_v5 # as wsl
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^(fmt\.Print(|f|ln)|print|println)$
        - pattern: ^(snapshot\.(Snapshot|State)|admin\.View|model\.Evaluator)\.Decide$
          msg: ask the engine, which audits
    gocognit:
      min-complexity: 25
    testpackage:
      skip-regexp: (export|internal)_test\.go
  exclusions:
    generated: strict
    presets:
      - std-error-handling
    rules:
      - path: ^internal/(engine|model)/|_test\.go$
        text: ask the engine
      # The functions that the conformance suite runs on each transport are tests, not helpers.
      - path: ^guard/[^/]*_test\.go$
        linters: [thelper]
      # These modules replace Postern by this checkout, which is what they test.
      - path: ^(bench|internal/test/envoy)/go\.mod$
        linters: [gomoddirectives]
formatters:
  enable:
    - gofumpt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/postern-authz/postern
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
