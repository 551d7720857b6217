version: v2
clean: true
inputs:
  - directory: proto
managed:
  enabled: true
  disable:
    - path: buf/validate
    # Only the Go package is ours to set.
    - file_option: java_package
    - file_option: java_multiple_files
    - file_option: java_outer_classname
    - file_option: csharp_namespace
    - file_option: objc_class_prefix
    - file_option: php_namespace
    - file_option: php_metadata_namespace
    - file_option: ruby_package
  override:
    - file_option: go_package_prefix
      value: github.com/postern-authz/postern/gen
plugins:
  - local: .tmp/bin/protoc-gen-go
    out: gen
    opt: paths=source_relative
  - local: .tmp/bin/protoc-gen-connect-go
    out: gen
    opt:
      - paths=source_relative
      - simple
