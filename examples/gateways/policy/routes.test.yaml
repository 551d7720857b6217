tests:
  - name: staff read documents
    subject: user:bob
    roles: [staff]
    action: GET
    resource: {url: /projects/handbook/documents/7}
    expect: allow
  - name: but not those of payroll, however it is spelt
    subject: user:bob
    roles: [staff]
    action: GET
    resource: {url: /projects/%70ayroll/documents/7}
    expect: deny
    reason: EXPLICIT_DENY
  - name: a writer edits her project
    subject: user:alice
    action: PUT
    resource: {url: /projects/handbook}
    expect: allow
  - name: a request without a route is denied
    subject: user:alice
    action: DELETE
    resource: {url: /projects/handbook}
    expect: deny
    reason: NO_MATCH
