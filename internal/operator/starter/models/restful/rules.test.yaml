# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: a clerk gets an invoice
    subject: user:bob
    action: GET
    resource: {type: /invoices/17}
    expect: allow
  - name: but nothing below it
    subject: user:bob
    action: GET
    resource: {type: /invoices/17/payments}
    expect: deny
    reason: NO_MATCH
  - name: an accountant posts a payment
    subject: user:alice
    action: POST
    resource: {type: /invoices/17/payments}
    expect: allow
  - name: and deletes nothing
    subject: user:alice
    action: DELETE
    resource: {type: /invoices/17}
    expect: deny
    reason: NO_MATCH
