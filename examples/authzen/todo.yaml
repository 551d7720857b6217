# The Todo interop scenario. The application keeps the todos, and sends each one's owner.
apps:
  tenants:
    - name: todo
      resource_types:
        - {name: user, actions: [can_read_user]}
        - {name: todo, actions: [can_read_todos, can_create_todo, can_update_todo, can_delete_todo]}
      applications:
        - {name: directory, open_types: [user]}
        - {name: todos, open_types: [todo]}
      policies:
        - {name: read-users, effect: ALLOW, actions: [can_read_user], applications: [directory]}
        - {name: read-todos, effect: ALLOW, actions: [can_read_todos], applications: [todos]}
        - {name: create, effect: ALLOW, actions: [can_create_todo], applications: [todos]}
        - name: change-own
          effect: ALLOW
          actions: [can_update_todo, can_delete_todo]
          applications: [todos]
          condition: resource.attributes.ownerID == subject.attributes.email
        - {name: update-any, effect: ALLOW, actions: [can_update_todo], applications: [todos]}
        - {name: delete-any, effect: ALLOW, actions: [can_delete_todo], applications: [todos]}
      roles:
        - {name: viewer, policies: [read-users, read-todos]}
        - {name: editor, policies: [read-users, read-todos, create, change-own]}
        - {name: admin, policies: [read-users, read-todos, create, change-own, delete-any]}
        - {name: evil_genius, policies: [read-users, read-todos, create, change-own, update-any]}
      subjects:
        - id: user:CiRmZDA2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
          roles: [admin, evil_genius]
          attributes: {email: rick@the-citadel.com}
        - id: user:CiRmZDE2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
          roles: [editor]
          attributes: {email: morty@the-citadel.com}
        - id: user:CiRmZDI2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
          roles: [editor]
          attributes: {email: summer@the-smiths.com}
        - id: user:CiRmZDM2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
          roles: [viewer]
          attributes: {email: beth@the-smiths.com}
        - id: user:CiRmZDQ2MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs
          roles: [viewer]
          attributes: {email: jerry@the-smiths.com}
