version: v2
clean: true
inputs:
  - directory: ../../proto # In a project of your own, a copy of that folder.
plugins:
  - local: protoc-gen-es
    out: gen
    opt:
      - target=ts
      - import_extension=js
