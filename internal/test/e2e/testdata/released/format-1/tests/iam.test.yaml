tests:
  - name: a dispatcher routes a truck
    subject: user:alice
    action: fleet:Route
    resource: {frn: "frn:production:fleet:truck/7"}
    expect: allow
    reason: ALLOWED
  - name: a member need not be listed as a principal
    subject: client:planner
    action: fleet:Read
    resource: {frn: "frn:production:fleet:truck/*"}
    expect: allow
    reason: ALLOWED
  - name: a binding counts in its account alone
    subject: user:alice
    action: fleet:Read
    resource: {frn: "frn:security:fleet:truck/7"}
    expect: deny
    reason: NO_MATCH
  - name: unlocking takes a second factor
    subject: user:alice
    action: fleet:Unlock
    resource: {frn: "frn:production:fleet:truck/7"}
    expect: deny
    reason: EXPLICIT_DENY
  - name: which the context shows
    subject: user:alice
    action: fleet:Unlock
    resource: {frn: "frn:production:fleet:truck/7"}
    context: {mfa_present: true}
    expect: allow
    reason: ALLOWED
  - name: the organization keeps its trucks
    subject: user:alice
    action: fleet:Retire
    resource: {frn: "frn:production:fleet:truck/7"}
    expect: deny
    reason: SCP_DENY
  - name: the contractor only looks
    subject: user:bob
    action: fleet:Route
    resource: {frn: "frn:production:fleet:truck/7"}
    expect: deny
    reason: BOUNDARY_DENY
  - name: a resource policy is heard before the boundary
    subject: user:bob
    action: files:Read
    resource: {frn: "frn:production:files:manual/loading"}
    expect: allow
    reason: RESOURCE_POLICY_ALLOW
  - name: security audits the whole organization
    subject: user:security-root
    action: audit:Read
    resource: {frn: "frn:production:audit:log/**"}
    expect: allow
    reason: DELEGATED_ADMIN
  - name: but nobody outside it
    subject: user:security-root
    action: audit:Read
    resource: {frn: "frn:contractor:audit:log/**"}
    expect: deny
    reason: NO_MATCH
