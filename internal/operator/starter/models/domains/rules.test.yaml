# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: alice writes in her own domain
    subject: user:alice
    action: write
    resource: {type: ledger, dimensions: {dom: north}}
    expect: allow
  - name: but not in another
    subject: user:alice
    action: write
    resource: {type: ledger, dimensions: {dom: south}}
    expect: deny
    reason: NO_MATCH
