# The Search interop scenario. Requests carry only ids, so every attribute is stored.
apps:
  tenants:
    - name: search
      resource_types: [{name: record, actions: [view, edit, delete]}]
      applications: [{name: records}]
      policies:
        - name: owners
          effect: ALLOW
          actions: [view, edit, delete]
          applications: [records]
          everyone: true
          condition: resource.attributes.owner == subject.id
        - name: view-in-department
          effect: ALLOW
          actions: [view]
          applications: [records]
          everyone: true
          condition: resource.attributes.department == subject.attributes.department
        - {name: view-all, effect: ALLOW, actions: [view], applications: [records]}
        - name: edit-in-department
          effect: ALLOW
          actions: [edit]
          applications: [records]
          condition: resource.attributes.department == subject.attributes.department
      roles:
        - {name: manager, policies: [view-all, edit-in-department]}
        - {name: employee}
        - {name: contractor}
      subjects:
        - {id: "user:alice", roles: [manager], attributes: {department: Sales}}
        - {id: "user:bob", roles: [employee], attributes: {department: Legal}}
        - {id: "user:carol", roles: [contractor], attributes: {department: Legal}}
        - {id: "user:dan", roles: [manager], attributes: {department: Finance}}
        - {id: "user:erin", roles: [employee], attributes: {department: Finance}}
        - {id: "user:felix", roles: [contractor], attributes: {department: Accounting}}
      resources:
        - {name: "101", type: record, application: records, attributes: {owner: alice, department: Legal}}
        - {name: "102", type: record, application: records, attributes: {owner: bob, department: Legal}}
        - {name: "103", type: record, application: records, attributes: {owner: carol, department: Legal}}
        - {name: "104", type: record, application: records, attributes: {owner: dan, department: Accounting}}
        - {name: "105", type: record, application: records, attributes: {owner: erin, department: Legal}}
        - {name: "106", type: record, application: records, attributes: {owner: felix, department: Accounting}}
        - {name: "107", type: record, application: records, attributes: {owner: alice, department: Sales}}
        - {name: "108", type: record, application: records, attributes: {owner: bob, department: Legal}}
        - {name: "109", type: record, application: records, attributes: {owner: carol, department: Accounting}}
        - {name: "110", type: record, application: records, attributes: {owner: dan, department: Sales}}
        - {name: "111", type: record, application: records, attributes: {owner: erin, department: Accounting}}
        - {name: "112", type: record, application: records, attributes: {owner: felix, department: Legal}}
        - {name: "113", type: record, application: records, attributes: {owner: alice, department: Sales}}
        - {name: "114", type: record, application: records, attributes: {owner: bob, department: Accounting}}
        - {name: "115", type: record, application: records, attributes: {owner: carol, department: Finance}}
        - {name: "116", type: record, application: records, attributes: {owner: dan, department: Legal}}
        - {name: "117", type: record, application: records, attributes: {owner: erin, department: Legal}}
        - {name: "118", type: record, application: records, attributes: {owner: felix, department: Accounting}}
        - {name: "119", type: record, application: records, attributes: {owner: alice, department: Legal}}
        - {name: "120", type: record, application: records, attributes: {owner: bob, department: Accounting}}
