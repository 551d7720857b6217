version: v2
modules:
  - path: proto
    lint:
      use:
        - STANDARD
      ignore_only:
        # OpenTDF's clients fix these names.
        PACKAGE_VERSION_SUFFIX:
          - proto/authorization/authorization.proto
          - proto/common
          - proto/entity
          - proto/policy
          - proto/wellknownconfiguration
  - path: internal/test/probe/proto
    lint:
      use:
        - BASIC
  - path: examples/notes/proto
    lint:
      use:
        - STANDARD
  - path: examples/projects/proto
    lint:
      use:
        - STANDARD
  # `make generate` prints buf/validate/validate.proto here, so no schema registry is needed.
  - path: .tmp/proto
    lint:
      use:
        - PACKAGE_DEFINED
breaking:
  use:
    - FILE
