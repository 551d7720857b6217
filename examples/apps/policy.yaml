# A clinic with two applications, its staff, and an agent that books appointments.
apps:
  tenants:
    - name: clinic
      resource_types:
        - {name: calendar, actions: [view, book, cancel]}
        - {name: chart, actions: [view, amend, export]}
      applications:
        - name: scheduling
        - name: records
          open_types: [chart] # Charts are too many to register.
      resources:
        - {name: checkups, type: calendar, application: scheduling}
        - {name: surgery, type: calendar, application: scheduling, attributes: {restricted: true}}
      policies:
        - name: see-calendars
          effect: ALLOW
          actions: [view]
          applications: [scheduling]
          everyone: true
        - name: keep-calendars
          effect: ALLOW
          actions: [book, cancel]
          applications: [scheduling]
        - name: own-ward
          effect: ALLOW
          actions: [view, amend]
          applications: [records]
          condition: resource.attributes.ward == subject.attributes.ward
        - name: no-restricted-bookings
          effect: DENY
          actions: [book, cancel]
          tenant_wide: true
          everyone: true
          condition: subject.type == "agent" && has(resource.attributes.restricted)
        - name: on-site-only
          effect: DENY
          priority: 70
          actions: ["*"]
          applications: [records]
          everyone: true
          condition: '!cidr("10.20.0.0/16").containsIP(context.ip)'
        - name: emergency
          description: Outranks on-site-only.
          effect: ALLOW
          priority: 90
          actions: [view]
          applications: [records]
          condition: context.emergency == true
        - name: research-exports
          description: A draft, until it is linked.
          effect: ALLOW
          actions: [export]
      roles:
        - {name: front-desk, policies: [keep-calendars], applications: [scheduling]}
        - {name: physician, policies: [own-ward, research-exports], applications: [records]}
      groups:
        - {name: doctors, roles: [physician, front-desk]}
      subjects:
        - {id: "user:alice", groups: [doctors], policies: [emergency], attributes: {ward: east}}
        - {id: "user:bob", roles: [front-desk], deleted: true}
        - {id: "agent:booker", roles: [front-desk]}
