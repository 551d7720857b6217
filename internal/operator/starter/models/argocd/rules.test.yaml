# yaml-language-server: $schema=.schemas/test.schema.json
# Run these with: postern test <this folder>
tests:
  - name: the platform team syncs the shop
    subject: user:alice
    roles: ["acme:platform"]
    action: sync
    resource: {type: applications, dimensions: {obj: shop/cart}}
    expect: allow
  - name: but not its billing
    subject: user:alice
    roles: ["acme:platform"]
    action: sync
    resource: {type: applications, dimensions: {obj: shop/billing}}
    expect: deny
    reason: EXPLICIT_DENY
