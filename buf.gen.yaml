version: v2
inputs:
  - directory: proto
    exclude_paths:
      - proto/buf
  - directory: internal/test/probe/proto
  - directory: service/internal/gateways/proto
  - directory: examples/notes/proto
  - directory: examples/projects/proto
plugins:
  # Each file's go_package says where its code goes.
  - local: .tmp/bin/protoc-gen-go
    out: .
    opt: module=github.com/postern-authz/postern
  - local: .tmp/bin/protoc-gen-connect-go
    out: .
    opt:
      - module=github.com/postern-authz/postern
      - simple
  - local: .tmp/bin/protoc-gen-jsonschema
    out: .
    strategy: all
  - local: .tmp/bin/protoc-gen-openapi
    out: .
    strategy: all
  - local: .tmp/bin/protoc-gen-reference
    out: .
    strategy: all
