tests:
  - name: the agent books a checkup
    subject: agent:booker
    action: book
    resource: {tenant: clinic, name: checkups}
    expect: allow
  - name: but not surgery
    subject: agent:booker
    action: book
    resource: {tenant: clinic, name: surgery}
    expect: deny
    reason: EXPLICIT_DENY
  - name: a doctor does, through a role of her group
    subject: user:alice
    action: book
    resource: {tenant: clinic, name: surgery}
    expect: allow
  - name: she amends a chart of her ward
    subject: user:alice
    action: amend
    resource: {tenant: clinic, type: chart, name: c-204, attributes: {ward: east}}
    context: {ip: 10.20.3.4}
    expect: allow
  - name: and of no other
    subject: user:alice
    action: amend
    resource: {tenant: clinic, type: chart, name: c-377, attributes: {ward: west}}
    context: {ip: 10.20.3.4}
    expect: deny
    reason: NO_MATCH
  - name: a request that gives no address counts as off site
    subject: user:alice
    action: view
    resource: {tenant: clinic, type: chart, name: c-204, attributes: {ward: east}}
    expect: deny
    reason: EXPLICIT_DENY
  - name: an emergency outranks that
    subject: user:alice
    action: view
    resource: {tenant: clinic, type: chart, name: c-377}
    context: {emergency: true}
    expect: allow
  - name: a draft grants nothing
    subject: user:alice
    action: export
    resource: {tenant: clinic, type: chart, name: c-204}
    context: {ip: 10.20.3.4}
    expect: deny
    reason: NO_MATCH
  - name: a deleted subject is not even part of everyone
    subject: user:bob
    action: view
    resource: {tenant: clinic, name: checkups}
    expect: deny
    reason: UNKNOWN_SUBJECT
