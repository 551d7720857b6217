tests:
  - name: a team writes in its own namespace
    subject: user:alice
    roles: [hr]
    action: write
    resource: {type: notes.note, dimensions: {namespace: hr}}
    expect: allow
  - name: but does not read another team's
    subject: user:alice
    roles: [hr]
    action: read
    resource: {type: notes.note, dimensions: {namespace: finance}}
    expect: deny
    reason: NO_MATCH
  - name: everyone writes in the lobby
    subject: user:bob
    action: write
    resource: {type: notes.note, dimensions: {namespace: lobby}}
    expect: allow
  - name: an auditor reads a team's notes
    subject: user:bob
    roles: [auditor]
    action: read
    resource: {type: notes.note, dimensions: {namespace: finance}}
    expect: allow
  - name: but not those of hr, even as one of that team
    subject: user:bob
    roles: [auditor, hr]
    action: read
    resource: {type: notes.note, dimensions: {namespace: hr}}
    expect: deny
    reason: EXPLICIT_DENY
