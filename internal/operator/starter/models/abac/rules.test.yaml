# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: a department reads its own invoices
    subject: user:alice
    claims: {department: sales}
    action: read
    resource: {type: invoice, dimensions: {department: sales}}
    expect: allow
  - name: an amount within the limit is approved
    subject: user:alice
    claims: {limit: 500}
    action: approve
    resource: {type: invoice, dimensions: {amount: "90"}}
    expect: allow
  - name: one above it is not
    subject: user:alice
    claims: {limit: 500}
    action: approve
    resource: {type: invoice, dimensions: {amount: "1200"}}
    expect: deny
    reason: NO_MATCH
