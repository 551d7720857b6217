abac:
  namespaces: [{name: hr.example.com}]
  attributes:
    - {namespace: hr.example.com, name: level, rule: HIERARCHY, values: [high, low, old], inactive_values: [old]}
  subject_mappings:
    - name: managers
      value: https://hr.example.com/attr/level/value/high
      actions: [approve, Approve]
      when: [{all: [{selector: .title, in: [manager]}]}]
  registered_resources:
    - namespace: hr.example.com
      name: payroll
      values: [{value: run, pairs: [{action: start, value: "https://hr.example.com/attr/level/value/high"}]}]
iam:
  organizations: [{id: freight, scps: [limits]}]
  accounts: [{id: production, organization: freight, scps: [further-limits]}]
  principals: [{id: "user:carol", account: production, policies: [trucks]}]
  groups: [{name: drivers, account: production, members: ["client:planner"]}]
  policies:
    - {name: limits, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
    - name: trucks
      account: production
      document:
        Statement:
          - {Effect: Allow, Action: ["fleet:Route", "fleet:*"], Resource: "frn:*:fleet:truck/**"}
  resource_policies:
    - resource: frn:production:depot:gate/1
      document: {Statement: [{Effect: Allow, Action: "depot:Open", Principal: ["user:dave", "account:production", "*"]}]}
relations:
  tuples:
    - project:web#writer@user:alice
    - project:web#reader@group:dev#member
apps:
  tenants:
    - name: acme
      resource_types: [{name: page, actions: [view]}, {name: invoice, actions: [pay]}]
      applications: [{name: wiki}, {name: billing}]
      resources: [{name: home, type: page, application: wiki}, {name: march, type: invoice, application: billing}]
      policies:
        - {name: editors, effect: ALLOW, actions: [edit], applications: [wiki]}
        - {name: owners, effect: ALLOW, actions: ["*"], tenant_wide: true}
        - {name: idea, effect: ALLOW, actions: [share]}
      subjects: [{id: "user:erin"}, {id: "user:gone", deleted: true}]
