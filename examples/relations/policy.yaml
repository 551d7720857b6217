# No *.fga file is in this folder, so the built-in model applies.
relations:
  tuples:
    # Where things are. Rights come down these links.
    - organization:stores#tenant@tenant:orchard
    - project:checkout#organization@organization:stores
    - application:till#project@project:checkout
    - device:kiosk-7#project@project:checkout
    - tag:self-service#project@project:checkout

    # Who is who.
    - role:owner#assignee@user:alice
    - group:payments#member@user:bob
    - group:payments#member@service_account:release
    - group:staff#member@group:payments#member

    # Who may do what.
    - tenant:orchard#admin@role:owner#assignee
    - organization:stores#reader@group:staff#member
    - application:till#writer@group:payments#member

    # What runs where.
    - tag:self-service#application@application:till
    - device:kiosk-7#tag@tag:self-service
