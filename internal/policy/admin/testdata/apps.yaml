stored:
  apps:
    tenants:
      - name: t
        resource_types: [{name: doc, actions: [read]}, {name: unused, actions: [read]}]
        applications: [{name: a}, {name: b}]
        policies: [{name: p, effect: DENY, actions: [read], applications: [b], owner: b}]
        roles: [{name: clerk}]
        groups: [{name: staff}]
        subjects: [{id: "user:ann"}]
      - name: unused

cases:
  # Tenants, resource types, roles, groups and subjects are in all of a tenant's applications.
  create a tenant:
    after: {apps: {tenants: [{name: new}]}}
    needs: write apps.tenant tenant=new
  create a tenant with its contents:
    after: {apps: {tenants: [{name: new, roles: [{name: clerk}]}]}}
    needs: write apps.tenant tenant=new; write apps.role tenant=new
  update a tenant:
    after: {apps: {tenants: [{name: t, description: x}]}}
    needs: write apps.tenant tenant=t
  delete a tenant:
    delete: ["apps.tenant unused"]
    needs: delete apps.tenant tenant=unused
  create a resource type:
    after: {apps: {resource_types: [{tenant: t, name: new, actions: [read]}]}}
    needs: write apps.resource_type tenant=t
  update a resource type:
    after: {apps: {resource_types: [{tenant: t, name: doc, actions: [read, edit]}]}}
    needs: write apps.resource_type tenant=t
  delete a resource type:
    delete: ["apps.resource_type t/unused"]
    needs: delete apps.resource_type tenant=t
  create a role for one application:
    after: {apps: {roles: [{tenant: t, name: new, applications: [a]}]}}
    needs: write apps.role tenant=t
  soft-delete a role:
    after: {apps: {roles: [{tenant: t, name: clerk, deleted: true}]}}
    needs: write apps.role tenant=t; delete apps.role tenant=t
  restore a role:
    before: {apps: {roles: [{tenant: t, name: clerk, deleted: true}]}}
    after: {apps: {roles: [{tenant: t, name: clerk}]}}
    needs: write apps.role tenant=t
  delete a role:
    delete: ["apps.role t/clerk"]
    needs: delete apps.role tenant=t
  create a group:
    after: {apps: {groups: [{tenant: t, name: new}]}}
    needs: write apps.group tenant=t
  soft-delete a group:
    after: {apps: {groups: [{tenant: t, name: staff, deleted: true}]}}
    needs: write apps.group tenant=t; delete apps.group tenant=t
  create a subject:
    after: {apps: {subjects: [{tenant: t, id: "user:bob", applications: [a]}]}}
    needs: write apps.subject tenant=t
  soft-delete a subject:
    after: {apps: {subjects: [{tenant: t, id: "user:ann", deleted: true}]}}
    needs: write apps.subject tenant=t; delete apps.subject tenant=t
  delete a subject:
    delete: ["apps.subject t/user:ann"]
    needs: delete apps.subject tenant=t

  # An open type is shared by the tenant, and its unregistered resources belong to the application that opened it.
  create an application:
    after: {apps: {applications: [{tenant: t, name: new}]}}
    needs: write apps.application application=new tenant=t
  open a type:
    after: {apps: {applications: [{tenant: t, name: b, open_types: [doc]}]}}
    needs: write apps.application application=b tenant=t; write apps.application tenant=t
  make a type private:
    after: {apps: {applications: [{tenant: t, name: b, private_types: [doc]}]}}
    needs: write apps.application application=b tenant=t; write apps.application tenant=t
  close a type:
    before: {apps: {applications: [{tenant: t, name: b, open_types: [doc]}]}}
    after: {apps: {applications: [{tenant: t, name: b}]}}
    needs: write apps.application application=b tenant=t
  delete an application:
    delete: ["apps.application t/a"]
    needs: delete apps.application application=a tenant=t
  create a resource:
    after: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}]}}
    needs: write apps.resource application=a tenant=t
  create a resource of an open type:
    before: {apps: {applications: [{tenant: t, name: b, open_types: [doc]}]}}
    after: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}]}}
    needs: write apps.resource application=a tenant=t; write apps.resource application=b tenant=t
  update a resource:
    before: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}]}}
    after: {apps: {resources: [{tenant: t, name: r, type: unused, application: a}]}}
    needs: write apps.resource application=a tenant=t
  move a resource:
    before: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}]}}
    after: {apps: {resources: [{tenant: t, name: r, type: doc, application: b}]}}
    error: a resource stays in its application
    needs: write apps.resource application=a tenant=t; write apps.resource application=b tenant=t
  delete a resource of an open type:
    before: {apps: {applications: [{tenant: t, name: b, open_types: [doc]}], resources: [{tenant: t, name: r, type: doc, application: a}]}}
    delete: ["apps.resource t/r"]
    needs: delete apps.resource application=a tenant=t; delete apps.resource application=b tenant=t

  # A policy is in each application that it is linked to, directly or through a resource. A DENY or a draft without an owner is in all.
  create a policy:
    after: {apps: {policies: [{tenant: t, name: new, effect: DENY, actions: [read], applications: [a]}]}}
    needs: write apps.policy application=a tenant=t
  create a DENY as the tenant:
    rules: ["apps.*, *, tenant=t, allow"]
    after: {apps: {policies: [{tenant: t, name: new, effect: DENY, actions: [read], applications: [a]}]}}
    needs: write apps.policy tenant=t
  create a draft as an application:
    rules: ["apps.*, *, application=a, allow"]
    after: {apps: {policies: [{tenant: t, name: new, effect: DENY, actions: [read]}]}}
    needs: write apps.policy application=a tenant=t
  change the tenant's DENY:
    before: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], applications: [b]}]}}
    after: {apps: {policies: [{tenant: t, name: p, effect: ALLOW, actions: [read], applications: [b]}]}}
    needs: write apps.policy tenant=t; write apps.policy application=b tenant=t
  create a draft:
    after: {apps: {policies: [{tenant: t, name: new, effect: DENY, actions: [read]}]}}
    needs: write apps.policy tenant=t
  create a policy with its resource:
    after: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}], policies: [{tenant: t, name: new, effect: DENY, actions: [read], resources: [r]}]}}
    needs: write apps.resource application=a tenant=t; write apps.policy application=a tenant=t
  link a policy to a resource:
    before: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}]}}
    after: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], applications: [b], resources: [r]}]}}
    needs: write apps.policy application=a tenant=t; write apps.policy application=b tenant=t
  link a policy to a missing resource:
    after: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], resources: [r]}]}}
    error: is not defined
    needs: write apps.policy application=b tenant=t
  move a policy:
    after: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], applications: [a]}]}}
    needs: write apps.policy application=a tenant=t; write apps.policy application=b tenant=t
  make a policy tenant-wide:
    after: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], tenant_wide: true}]}}
    needs: write apps.policy application=b tenant=t; write apps.policy tenant=t
  make a policy a draft:
    after: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read]}]}}
    needs: write apps.policy application=b tenant=t
  link a draft:
    before: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read]}]}}
    after: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], applications: [a]}]}}
    needs: write apps.policy tenant=t
  soft-delete a policy:
    after: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], applications: [b], deleted: true}]}}
    needs: write apps.policy application=b tenant=t; delete apps.policy application=b tenant=t
  delete a policy:
    delete: ["apps.policy t/p"]
    needs: delete apps.policy application=b tenant=t

  # A cascade needs the rights for all that it changes.
  cascade from a resource:
    before: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}], policies: [{tenant: t, name: p, effect: DENY, actions: [read], applications: [b], resources: [r], owner: b}]}}
    delete: ["apps.resource t/r"]
    needs: delete apps.resource application=a tenant=t; write apps.policy application=a tenant=t; write apps.policy application=b tenant=t
  cascade from an application through its resources:
    before: {apps: {resources: [{tenant: t, name: r, type: doc, application: a}], policies: [{tenant: t, name: p, effect: DENY, actions: [read], resources: [r], owner: a}]}}
    delete: ["apps.application t/a"]
    needs: delete apps.application application=a tenant=t; delete apps.resource application=a tenant=t; write apps.policy application=a tenant=t
  cascade from an application to roles and subjects:
    before: {apps: {roles: [{tenant: t, name: clerk, applications: [a]}], subjects: [{tenant: t, id: "user:ann", applications: [a]}]}}
    delete: ["apps.application t/a"]
    needs: delete apps.application application=a tenant=t; write apps.role tenant=t; write apps.subject tenant=t
  cascade past an object that the batch deletes:
    delete: ["apps.application t/b", "apps.policy t/p"]
    needs: delete apps.application application=b tenant=t; delete apps.policy application=b tenant=t
  cascade from a soft-deleted policy:
    before: {apps: {policies: [{tenant: t, name: p, effect: DENY, actions: [read], applications: [b], owner: b, deleted: true}], roles: [{tenant: t, name: clerk, policies: [p]}]}}
    delete: ["apps.policy t/p"]
    needs: delete apps.policy application=b tenant=t; write apps.role tenant=t
  cascade from a soft-deleted role:
    before: {apps: {roles: [{tenant: t, name: clerk, deleted: true}], groups: [{tenant: t, name: staff, roles: [clerk]}]}}
    delete: ["apps.role t/clerk"]
    needs: delete apps.role tenant=t; write apps.group tenant=t
  cascade from a soft-deleted group:
    before: {apps: {groups: [{tenant: t, name: staff, deleted: true}], subjects: [{tenant: t, id: "user:ann", groups: [staff]}]}}
    delete: ["apps.group t/staff"]
    needs: delete apps.group tenant=t; write apps.subject tenant=t
  delete a live policy in use:
    before: {apps: {roles: [{tenant: t, name: clerk, policies: [p]}]}}
    delete: ["apps.policy t/p"]
    error: is still used by
    needs: delete apps.policy application=b tenant=t
