# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: an accountant writes the ledger
    subject: user:alice
    action: write
    resource: {type: ledger}
    expect: allow
  - name: unless still a trainee
    subject: user:bob
    action: write
    resource: {type: ledger}
    expect: deny
    reason: EXPLICIT_DENY
