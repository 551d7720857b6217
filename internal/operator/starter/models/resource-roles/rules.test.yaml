# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: an accountant writes each of the books
    subject: user:alice
    action: write
    resource: {type: journal}
    expect: allow
  - name: and nothing outside them
    subject: user:alice
    action: write
    resource: {type: payroll}
    expect: deny
    reason: NO_MATCH
