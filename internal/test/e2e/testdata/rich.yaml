# Objects with every sort of metadata, and with text that YAML likes to read as something else.
entities:
  - id: user:alice
    email: alice@example.com
    roles: [editor, "no"]
    claims:
      texts: ["000123", "null", "~", "!x", "&a", "1.0", "1e3", "", " ", "a\nb", "\u00a0", "\u0007"]
      numbers: [0, -1.5, 1e+21, 9007199254740992]
      "<<": {list: [], object: {}, nothing: null, flag: true}
abac:
  namespaces:
    - name: example.com
    - name: retired.example.com
      inactive: true
      metadata: {id: 0b6f3c1e-5a52-4c0e-9d3b-7e1f2a4c6d80, created_at: "2020-01-02T03:04:05.123456789Z"}
  attributes:
    - namespace: example.com
      name: level
      rule: HIERARCHY
      values: [secret, "007", public]
      inactive_values: ["007"]
      value_metadata: {secret: {labels: {colour: red}}}
  actions:
    - {name: print, metadata: {labels: {owner: facilities}}}
  condition_sets:
    - {name: staff, when: [{any: [{selector: ".groups[].name", in: [staff]}, {selector: .email, in_contains: ["@example.com"]}]}]}
  subject_mappings:
    - {name: staff-read, value: "https://example.com/attr/level/value/public", actions: [read, print], condition_set: staff}
  registered_resources:
    - namespace: example.com
      name: bucket
      values: [{value: reports, pairs: [{action: read, value: "https://example.com/attr/level/value/secret"}]}]
  obligations:
    - namespace: example.com
      name: drm
      values: [{value: watermark, triggers: [{action: print, value: "https://example.com/attr/level/value/secret", client_id: web}]}]
