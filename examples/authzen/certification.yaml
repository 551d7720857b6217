# The fixture of the AuthZEN certification scenario.
apps:
  tenants:
    - name: certification
      resource_types: [{name: record, actions: [read, write, delete]}]
      applications:
        - name: records
          open_types: [record] # The rules hold for any record that comes with a status.
      resources:
        - {name: record-1, type: record, application: records, attributes: {status: active}}
        - {name: record-2, type: record, application: records, attributes: {status: archived}}
      policies:
        - name: read-records
          effect: ALLOW
          actions: [read]
          applications: [records]
          everyone: true
          condition: has(resource.attributes.status)
        - name: write-active
          effect: ALLOW
          actions: [write]
          applications: [records]
          condition: resource.attributes.status == "active"
        - name: admins-write-archived
          effect: ALLOW
          actions: [write]
          applications: [records]
          everyone: true
          condition: subject.attributes.role == "admin" && resource.attributes.status == "archived"
        - name: delete-softly
          effect: ALLOW
          actions: [delete]
          applications: [records]
          condition: action.attributes.soft == true && has(resource.attributes.status)
      roles:
        - {name: editor, policies: [write-active, delete-softly]}
      subjects:
        - {id: "user:alice", roles: [editor]}
        - {id: "user:bob", attributes: {role: admin}}
