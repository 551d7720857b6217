stored:
  relations: {tuples: ["group:staff#member@user:ann"]}

cases:
  # A tuple is in the scope of its object's type, and the model in all of them.
  create a tuple:
    after: {relations: {tuples: ["application:till#writer@group:staff#member"]}}
    needs: write relations.tuple type=application
  put a stored tuple with spaces around it:
    after: {relations: {tuples: [" group:staff#member@user:ann "]}}
    needs: write relations.tuple type=group
  put a malformed tuple:
    after: {relations: {tuples: [group]}}
    error: invalid_argument
    needs: write relations.tuple
  delete a tuple:
    delete: ["relations.tuple group:staff#member@user:ann"]
    needs: delete relations.tuple type=group
  create the model:
    after: {relations: {model: "model\n  schema 1.1\ntype user\ntype group\n  relations\n    define member: [user]\n"}}
    needs: write relations.model
  update the model:
    before: {relations: {model: "model\n  schema 1.1\ntype user\ntype group\n  relations\n    define member: [user]\n"}}
    after: {relations: {model: "model\n  schema 1.1\ntype user\ntype group\n  relations\n    define member: [user]\ntype team\n"}}
    needs: write relations.model
  delete the model:
    before: {relations: {model: "model\n  schema 1.1\ntype user\ntype group\n  relations\n    define member: [user]\n"}}
    delete: ["relations.model model"]
    needs: delete relations.model
