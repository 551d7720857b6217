# yaml-language-server: $schema=.schemas/bundle.schema.json
# What is known of people, for questions that name them.
entities:
  - id: user:alice
    email: alice@example.com
    roles: [editor]
    claims: {team: platform, grade: senior}
  - id: user:bob
    email: bob@example.com
    roles: [editor, contractor]
    claims: {team: support}

# Attribute-based policy: data carries values, and mappings say who holds them.
abac:
  namespaces:
    - name: example.com
  attributes:
    - {namespace: example.com, name: team, rule: ANY_OF, values: [platform, support]}
    - {namespace: example.com, name: sensitivity, rule: HIERARCHY, values: [secret, internal, public]}
  subject_mappings:
    - name: platform-team
      value: https://example.com/attr/team/value/platform
      actions: [read, update]
      when:
        - all: [{selector: .team, in: [platform]}]
    - name: seniors-read-internal
      value: https://example.com/attr/sensitivity/value/internal
      actions: [read]
      when:
        - all: [{selector: .grade, in: [senior, principal]}]
