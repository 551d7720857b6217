entities:
  - id: user:alice
    email: alice@example.com
    claims:
      "<<":
        flag: true
        list: []
        nothing: null
        object: {}
      numbers: [0, -1.5, 1e+21, 9007199254740992]
      texts: ["000123", "null", "~", "!x", "&a", "1.0", "1e3", "", " ", "a\nb", "\u00a0", "\a"]
    roles: [editor, "no"]
abac:
  namespaces:
    - name: example.com
      metadata:
        id: fde00d7d-25ab-471f-a4bc-ee152d4aa877
        created_at: "2026-12-20T04:20:20.740250Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
    - name: retired.example.com
      inactive: true
      metadata:
        id: 0b6f3c1e-5a52-4c0e-9d3b-7e1f2a4c6d80
        created_at: "2020-01-02T03:04:05.123456789Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
  attributes:
    - namespace: example.com
      name: level
      rule: HIERARCHY
      values: [secret, "007", public]
      inactive_values: ["007"]
      value_metadata:
        "007":
          id: 6e4c1f54-f62f-49dc-93a2-5a6dc6a5f63c
          created_at: "2026-12-20T04:20:20.740250Z"
          updated_at: "2026-12-20T04:20:20.740250Z"
        public:
          id: 4570288c-361e-4653-b427-334b1bfec319
          created_at: "2026-12-20T04:20:20.740250Z"
          updated_at: "2026-12-20T04:20:20.740250Z"
        secret:
          id: 50020eed-3eb2-425e-8ba7-7a9968fcf292
          labels:
            colour: red
          created_at: "2026-12-20T04:20:20.740250Z"
          updated_at: "2026-12-20T04:20:20.740250Z"
      metadata:
        id: 612f4dfe-e161-4705-b30c-47cd8b4a421e
        created_at: "2026-12-20T04:20:20.740250Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
  condition_sets:
    - name: staff
      when:
        - any:
            - selector: ".groups[].name"
              in: [staff]
            - selector: .email
              in_contains: ["@example.com"]
      metadata:
        id: 041c51e1-81de-499b-b0a4-378b0f93fe32
        created_at: "2026-12-20T04:20:20.740250Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
  subject_mappings:
    - name: staff-read
      value: https://example.com/attr/level/value/public
      actions: [read, print]
      condition_set: staff
      metadata:
        id: d4faf339-830b-4203-bb74-65cbc3d901b1
        created_at: "2026-12-20T04:20:20.740250Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
  registered_resources:
    - namespace: example.com
      name: bucket
      values:
        - value: reports
          pairs:
            - action: read
              value: https://example.com/attr/level/value/secret
              metadata:
                id: b9e12eec-052a-4f81-9206-589ba3984994
                created_at: "2026-12-20T04:20:20.740250Z"
                updated_at: "2026-12-20T04:20:20.740250Z"
          metadata:
            id: 188cf791-205d-439f-9c21-f6eddaf79c9a
            created_at: "2026-12-20T04:20:20.740250Z"
            updated_at: "2026-12-20T04:20:20.740250Z"
      metadata:
        id: 29a7b8ed-da70-4de6-a63c-3bfd924a0647
        created_at: "2026-12-20T04:20:20.740250Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
  obligations:
    - namespace: example.com
      name: drm
      values:
        - value: watermark
          triggers:
            - action: print
              value: https://example.com/attr/level/value/secret
              client_id: web
              metadata:
                id: f9f277b5-b785-465a-964d-029340ed509a
                created_at: "2026-12-20T04:20:20.740250Z"
                updated_at: "2026-12-20T04:20:20.740250Z"
          metadata:
            id: 7f497265-417d-4740-b981-6877f2d87a7f
            created_at: "2026-12-20T04:20:20.740250Z"
            updated_at: "2026-12-20T04:20:20.740250Z"
      metadata:
        id: ee0ac9c1-b617-4a62-bf8a-e2b9c49b4605
        created_at: "2026-12-20T04:20:20.740250Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
  actions:
    - name: print
      metadata:
        id: f951de0e-0f09-400c-9497-0f5aa01af886
        labels:
          owner: facilities
        created_at: "2026-12-20T04:20:20.740250Z"
        updated_at: "2026-12-20T04:20:20.740250Z"
iam:
  organizations:
    - id: freight
      scps: [company-limits]
  accounts:
    - id: contractor
    - id: production
      organization: freight
      capabilities: [enroll_things]
    - id: security
      organization: freight
  principals:
    - id: user:alice
      account: production
    - id: user:bob
      account: contractor
      boundary: look-only
    - id: user:security-root
      account: security
      root: true
  groups:
    - name: dispatchers
      members: [user:alice, user:bob, client:planner]
      account: production
  policies:
    - name: company-limits
      document:
        Statement:
          - Action: "*"
            Effect: Allow
            Resource: "*"
          - Action: fleet:Retire
            Effect: Deny
            Resource: "*"
            Sid: KeepTrucks
    - name: look-only
      document:
        Statement:
          - Action: [fleet:Read, fleet:Locate]
            Effect: Allow
            Resource: "*"
            Sid: Look
    - name: run-trucks
      document:
        Statement:
          - Action: "fleet:*"
            Effect: Allow
            Resource: "frn:production:fleet:truck/**"
            Sid: RunTrucks
          - Action: fleet:Unlock
            Condition:
              StringNotEquals:
                mfaPresent: "true"
            Effect: Deny
            Resource: "*"
            Sid: UnlockNeedsMFA
      account: production
  policy_sets:
    - name: dispatching
      policies: [run-trucks]
      account: production
  permissions:
    - group: dispatchers
      account: production
      policy_set: dispatching
  delegations:
    - organization: freight
      account: security
      namespace: audit
  resource_policies:
    - resource: frn:production:files:manual/loading
      document:
        Statement:
          - Action: files:Read
            Effect: Allow
            Principal: account:contractor
            Sid: ShareManual
relations:
  tuples:
    - "application:till#project@project:checkout"
    - "application:till#writer@group:payments#member"
    - "device:kiosk-7#project@project:checkout"
    - "device:kiosk-7#tag@tag:self-service"
    - "group:payments#member@service_account:release"
    - "group:payments#member@user:bob"
    - "group:staff#member@group:payments#member"
    - "organization:stores#reader@group:staff#member"
    - "organization:stores#tenant@tenant:orchard"
    - "project:checkout#organization@organization:stores"
    - "role:owner#assignee@user:alice"
    - "tag:self-service#application@application:till"
    - "tag:self-service#project@project:checkout"
    - "tenant:orchard#admin@role:owner#assignee"
apps:
  tenants:
    - name: clinic
  resource_types:
    - tenant: clinic
      name: calendar
      actions: [view, book, cancel]
    - tenant: clinic
      name: chart
      actions: [view, amend, export]
  applications:
    - tenant: clinic
      name: records
      open_types: [chart]
    - tenant: clinic
      name: scheduling
  resources:
    - tenant: clinic
      name: checkups
      type: calendar
      application: scheduling
    - tenant: clinic
      name: surgery
      type: calendar
      application: scheduling
      attributes:
        restricted: true
  policies:
    - tenant: clinic
      name: emergency
      description: Outranks on-site-only.
      effect: ALLOW
      priority: 90
      actions: [view]
      applications: [records]
      condition: context.emergency == true
    - tenant: clinic
      name: keep-calendars
      effect: ALLOW
      actions: [book, cancel]
      applications: [scheduling]
    - tenant: clinic
      name: no-restricted-bookings
      effect: DENY
      actions: [book, cancel]
      tenant_wide: true
      everyone: true
      condition: "subject.type == \"agent\" && has(resource.attributes.restricted)"
    - tenant: clinic
      name: on-site-only
      effect: DENY
      priority: 70
      actions: ["*"]
      applications: [records]
      everyone: true
      condition: "!cidr(\"10.20.0.0/16\").containsIP(context.ip)"
    - tenant: clinic
      name: own-ward
      effect: ALLOW
      actions: [view, amend]
      applications: [records]
      condition: resource.attributes.ward == subject.attributes.ward
    - tenant: clinic
      name: research-exports
      description: "A draft, until it is linked."
      effect: ALLOW
      actions: [export]
    - tenant: clinic
      name: see-calendars
      effect: ALLOW
      actions: [view]
      applications: [scheduling]
      everyone: true
  roles:
    - tenant: clinic
      name: front-desk
      policies: [keep-calendars]
      applications: [scheduling]
    - tenant: clinic
      name: physician
      policies: [own-ward, research-exports]
      applications: [records]
  groups:
    - tenant: clinic
      name: doctors
      roles: [physician, front-desk]
  subjects:
    - tenant: clinic
      id: agent:booker
      roles: [front-desk]
    - tenant: clinic
      id: user:alice
      policies: [emergency]
      groups: [doctors]
      attributes:
        ward: east
    - tenant: clinic
      id: user:bob
      roles: [front-desk]
      deleted: true
