# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: a trainee does not write the ledger
    subject: user:bob
    action: write
    resource: {type: ledger}
    expect: deny
    reason: EXPLICIT_DENY
  - name: but alice is an exception
    subject: user:alice
    action: write
    resource: {type: ledger}
    expect: allow
