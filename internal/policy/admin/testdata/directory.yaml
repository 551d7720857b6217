stored:
  entities: [{id: "user:ann"}]

cases:
  # The directory has no scopes.
  create an entity:
    after: {entities: [{id: "user:bob"}]}
    needs: write entity.directory
  give an entity a role:
    after: {entities: [{id: "user:ann", roles: [admin]}]}
    needs: write entity.directory
  delete an entity:
    delete: ["entity user:ann"]
    needs: delete entity.directory
