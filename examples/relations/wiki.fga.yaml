# An OpenFGA store file. It has its own model and tuples, and is no part of the folder's policy.
name: Wiki
model: |
  model
    schema 1.1

  type user

  type page
    relations
      define parent: [page]
      define blocked: [user]
      define editor: [user] or editor from parent
      define viewer: ([user:*] or editor) but not blocked
tuples:
  - {user: "page:home", relation: parent, object: "page:drafts"}
  - {user: "user:alice", relation: editor, object: "page:home"}
  - {user: "user:*", relation: viewer, object: "page:home"}
tests:
  - name: editors see pages that are not public
    list_objects:
      - user: user:alice
        type: page
        assertions:
          viewer: [page:home, page:drafts]
    list_users:
      - object: page:drafts
        user_filter: [{type: user}]
        assertions:
          viewer: {users: [user:alice]}
  - name: a block outweighs a public page
    tuples:
      - {user: "user:bob", relation: blocked, object: "page:home"}
    check:
      - user: user:bob
        object: page:home
        assertions:
          viewer: false
