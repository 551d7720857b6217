version: v2
modules:
  - path: proto
    lint:
      use:
        - STANDARD
      # This is Protovalidate's file, which `make generate` prints so that no schema registry is needed.
      ignore:
        - proto/buf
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
  - path: service/internal/gateways/proto
    lint:
      use:
        - STANDARD
  - path: examples/notes/proto
    lint:
      use:
        - STANDARD
  - path: examples/projects/proto
    lint:
      use:
        - STANDARD
breaking:
  use:
    - FILE
  ignore:
    - proto/buf
