# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: an editor writes in the handbook
    subject: user:alice
    action: write
    resource: {type: docs.document, dimensions: {project: handbook}}
    expect: allow
  - name: but only reads elsewhere
    subject: user:alice
    action: write
    resource: {type: docs.document, dimensions: {project: payroll}}
    expect: deny
    reason: NO_MATCH
  - name: a contractor deletes nothing, even as an editor
    subject: user:bob
    action: delete
    resource: {type: docs.document, dimensions: {project: handbook}}
    expect: deny
    reason: EXPLICIT_DENY
  - name: a higher sensitivity includes the lower ones
    subject: user:alice
    action: read
    resource: {attribute_values: [https://example.com/attr/sensitivity/value/public]}
    expect: allow
  - name: another team's data is closed
    subject: user:bob
    action: read
    resource: {attribute_values: [https://example.com/attr/team/value/platform]}
    expect: deny
    reason: NOT_ENTITLED
