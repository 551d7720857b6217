tests:
  - name: the owner administers every device
    subject: user:alice
    action: admin
    resource: {object: "device:kiosk-7"}
    expect: allow
  - name: staff see devices, through a nested group
    subject: user:bob
    action: reader
    resource: {object: "device:kiosk-7"}
    expect: allow
  - name: but do not change them
    subject: user:bob
    action: writer
    resource: {object: "device:kiosk-7"}
    expect: deny
    reason: NO_MATCH
  - name: the release pipeline ships the till
    subject: client:release
    action: writer
    resource: {object: "application:till"}
    expect: allow
  - name: but gives nobody access to it
    subject: client:release
    action: set_iam_policy
    resource: {object: "application:till"}
    expect: deny
    reason: NO_MATCH
  - name: a kiosk runs what its tag has
    subject: application:till
    action: application
    resource: {object: "device:kiosk-7"}
    expect: allow
