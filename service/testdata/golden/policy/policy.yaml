entities:
  - {id: "user:alice", email: alice@x.io, roles: [editor], claims: {team: eng, level: 3}}
  - {id: "user:bob", email: bob@x.io, roles: [editor, contractor], claims: {team: sales}}
abac:
  namespaces: [{name: x.io}]
  attributes:
    - {namespace: x.io, name: team, rule: ANY_OF, values: [eng, sales]}
    - {namespace: x.io, name: level, rule: HIERARCHY, values: [high, low]}
  subject_mappings:
    - {name: engineers, value: "https://x.io/attr/team/value/eng", actions: [read, update], when: [{all: [{selector: .team, in: [eng]}]}]}
    - {name: sellers, value: "https://x.io/attr/team/value/sales", actions: [read], when: [{all: [{selector: .team, in: [sales]}]}]}
    - {name: cleared, value: "https://x.io/attr/level/value/high", actions: [read], when: [{all: [{selector: .level, in: ["3"]}]}]}
  registered_resources:
    - {namespace: x.io, name: bucket, values: [{value: plans, pairs: [{action: read, value: "https://x.io/attr/team/value/eng"}]}]}
  obligations:
    - {namespace: x.io, name: drm, values: [{value: mark, triggers: [{action: read, value: "https://x.io/attr/team/value/sales"}]}]}
    - {namespace: x.io, name: log, values: [{value: full, triggers: [{action: update, value: "https://x.io/attr/team/value/eng", client_id: dev}]}]}
iam:
  accounts: [{id: prod}, {id: test}]
  principals: [{id: "user:alice", account: prod}]
  groups: [{name: drivers, account: prod, members: ["user:alice"]}]
  policy_sets: [{name: driving, account: prod, policies: [trucks]}]
  permissions: [{group: drivers, account: prod, policy_set: driving}]
  policies:
    - name: trucks
      account: prod
      document:
        Statement:
          - {Sid: Run, Effect: Allow, Action: [read, "fleet:*"], Resource: "frn:prod:fleet:truck/**"}
          - {Sid: MFA, Effect: Deny, Action: "fleet:Unlock", Resource: "*", Condition: {StringNotEquals: {mfaPresent: "true"}}}
relations:
  model: |
    model
      schema 1.1
    type user
    type group
      relations
        define member: [user]
    type page
      relations
        define parent: [page]
        define admin: [user] or admin from parent
        define set_iam_policy: [user] or admin
        define get_iam_policy: set_iam_policy
        define blocked: [user]
        define reader: [user, user:*, group#member] or admin
        define read: reader but not blocked
  tuples:
    - page:home#admin@user:alice
    - page:news#parent@page:home
    - page:plan#parent@page:home
    - page:plan#reader@group:eng#member
    - page:plan#set_iam_policy@user:bob
    - group:eng#member@user:carol
    - group:eng#member@user:dave
    - page:news#reader@user:*
    - page:news#blocked@user:bob
apps:
  tenants:
    - name: clinic
      resource_types:
        - {name: calendar, actions: [read, book]}
        - {name: chart, actions: [read, amend]}
      applications: [{name: desk}, {name: records, open_types: [chart]}]
      resources:
        - {name: checkups, type: calendar, application: desk}
        - {name: surgery, type: calendar, application: desk}
        - {name: chart-1, type: chart, application: records, attributes: {team: eng}}
      policies:
        - {name: calendars, effect: ALLOW, actions: [read, book], applications: [desk]}
        - {name: anything, effect: ALLOW, actions: ["*"], applications: [desk]}
        - {name: own-team, effect: ALLOW, actions: [read], applications: [records], condition: resource.attributes.team == subject.attributes.team}
        - {name: urgent, effect: ALLOW, actions: [amend], applications: [records], condition: context.urgent == true && action.attributes.signed == true}
        - {name: closed, effect: DENY, actions: [book], tenant_wide: true, everyone: true, condition: has(context.closed)}
      subjects:
        - {id: "user:alice", policies: [calendars, own-team, urgent], attributes: {team: eng}}
        - {id: "user:bob", policies: [calendars, own-team]}
        - {id: "user:carol", policies: [anything]}
