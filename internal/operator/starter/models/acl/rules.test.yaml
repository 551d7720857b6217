# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: alice writes the ledger
    subject: user:alice
    action: write
    resource: {type: ledger}
    expect: allow
  - name: bob only reads it
    subject: user:bob
    action: write
    resource: {type: ledger}
    expect: deny
    reason: NO_MATCH
