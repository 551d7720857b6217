entities: [{id: "user:hidden", roles: [hidden]}]
abac:
  namespaces: [{name: hidden.example.com}]
  attributes: [{namespace: hidden.example.com, name: hidden, rule: ANY_OF, values: [hidden]}]
  actions: [{namespace: hidden.example.com, name: declared}]
  subject_mappings:
    - name: hidden
      value: https://hidden.example.com/attr/hidden/value/hidden
      actions: [hide, hide]
      when: [{all: [{selector: .title, in: [hidden]}]}]
  registered_resources:
    - namespace: hidden.example.com
      name: hidden
      values: [{value: hidden, pairs: [{action: hide, value: "https://hidden.example.com/attr/hidden/value/hidden"}]}]
iam:
  accounts: [{id: hidden}]
  principals: [{id: "user:hidden", account: hidden}]
  policies:
    - {name: further-limits, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}
    - name: hidden
      account: hidden
      document: {Statement: [{Effect: Allow, Action: "hidden:Hide", Resource: "frn:hidden:hidden:it", Condition: {Hidden: {a: b}}}]}
relations:
  tuples: ["group:hidden#member@user:hidden", "group:hidden#tenant@tenant:hidden"]
apps:
  tenants:
    - name: hidden
      resource_types: [{name: hidden, actions: [hide]}]
      applications: [{name: hidden}]
      resources: [{name: hidden, type: hidden, application: hidden}]
      policies: [{name: hidden, effect: DENY, actions: [hide]}]
      subjects: [{id: "user:hidden"}]
