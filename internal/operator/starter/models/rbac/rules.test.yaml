# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: an accountant has the rights of a clerk
    subject: user:alice
    action: read
    resource: {type: ledger}
    expect: allow
  - name: a role may come from the token
    subject: user:bob
    roles: [clerk]
    action: read
    resource: {type: ledger}
    expect: allow
  - name: a clerk does not write
    subject: user:bob
    roles: [clerk]
    action: write
    resource: {type: ledger}
    expect: deny
    reason: NO_MATCH
