# Beside ../policy, alice loses her role and most rights, bob gains some, and the address alice@x.io becomes his.
entities:
  - {id: "user:alice", claims: {team: sales}}
  - {id: "user:bob", email: alice@x.io, roles: [editor], claims: {team: sales}}
abac:
  namespaces: [{name: x.io}]
  attributes:
    - {namespace: x.io, name: team, rule: ANY_OF, values: [eng, sales]}
  subject_mappings:
    - {name: engineers, value: "https://x.io/attr/team/value/eng", actions: [read], when: [{all: [{selector: .team, in: [eng]}]}]}
    - {name: sellers, value: "https://x.io/attr/team/value/sales", actions: [read], when: [{all: [{selector: .team, in: [sales]}]}]}
relations:
  model: |
    model
      schema 1.1
    type user
    type page
      relations
        define read: [user]
  tuples: ["page:home#read@user:bob"]
apps:
  tenants:
    - name: clinic
      resource_types: [{name: calendar, actions: [read, book]}]
      applications: [{name: desk}]
      resources: [{name: checkups, type: calendar, application: desk}]
      policies:
        - {name: when-open, effect: ALLOW, actions: [read], applications: [desk], everyone: true, condition: has(context.open)}
