entities:
  - {id: "user:alice", email: alice@example.com, roles: [editor], claims: {grade: senior}}

relations:
  tuples:
    - project:web#writer@user:alice
    - project:docs#reader@user:alice
    - project:docs#reader@user:bob

iam:
  accounts:
    - {id: acme}
  principals:
    - {id: "user:alice", account: acme}
  resource_policies:
    - resource: frn:acme:fleet:truck/7
      document:
        Statement:
          - {Sid: Drive, Effect: Allow, Principal: "account:acme", Action: "fleet:Drive"}

apps:
  tenants:
    - name: clinic
      resource_types:
        - {name: chart, actions: [view, amend]}
      applications:
        - {name: records, open_types: [chart]}
      resources:
        - {name: c-1, type: chart, application: records, attributes: {ward: east}}
      policies:
        - name: own-wards
          effect: ALLOW
          actions: [view]
          applications: [records]
          everyone: true
          condition: resource.attributes.ward in context.wards
      subjects:
        - {id: "user:alice"}

abac:
  namespaces:
    - name: example.com
  attributes:
    - {namespace: example.com, name: level, rule: HIERARCHY, values: [secret, internal, public]}
  subject_mappings:
    - name: seniors
      value: https://example.com/attr/level/value/internal
      actions: [read]
      when:
        - all: [{selector: .grade, in: [senior]}]
  registered_resources:
    - name: bucket
      values:
        - value: brochures
          pairs:
            - {action: read, value: "https://example.com/attr/level/value/public"}
  obligations:
    - namespace: example.com
      name: drm
      values:
        - value: watermark
          triggers:
            - {action: read, value: "https://example.com/attr/level/value/internal"}
