stored:
  abac:
    namespaces: [{name: a.io}, {name: b.io}, {name: unused.io}]
    attributes:
      - {namespace: a.io, name: team, rule: ANY_OF, values: [x]}
      - {namespace: a.io, name: level, rule: HIERARCHY, values: [high, low]}
      - {namespace: b.io, name: site, rule: ANY_OF, values: [z]}
    actions: [{namespace: a.io, name: share}]
    condition_sets:
      - {name: owned, namespace: a.io, when: [{all: [{selector: .team, in: [x]}]}]}
      - {name: global, when: [{all: [{selector: .team, in: [x]}]}]}
    subject_mappings: [{name: m, value: "https://a.io/attr/team/value/x", actions: [read], condition_set: owned}]

cases:
  # Namespaces and attributes need what OpenTDF's methods would: deactivating is `delete`, and removing is `unsafe`.
  create a namespace:
    after: {abac: {namespaces: [{name: C.io}]}}
    needs: write policy.namespace namespace=c.io
  put a namespace unchanged:
    after: {abac: {namespaces: [{name: a.io}]}}
    needs: write policy.namespace namespace=a.io
  deactivate a namespace:
    after: {abac: {namespaces: [{name: a.io, inactive: true}]}}
    needs: delete policy.namespace namespace=a.io
  deactivate and relabel a namespace:
    after: {abac: {namespaces: [{name: a.io, inactive: true, metadata: {labels: {k: v}}}]}}
    needs: write policy.namespace namespace=a.io; delete policy.namespace namespace=a.io
  reactivate a namespace:
    before: {abac: {namespaces: [{name: a.io, inactive: true}]}}
    after: {abac: {namespaces: [{name: a.io}]}}
    needs: unsafe policy.namespace namespace=a.io
  delete a namespace:
    delete: ["abac.namespace unused.io"]
    needs: unsafe policy.namespace namespace=unused.io
  create an attribute:
    after: {abac: {attributes: [{namespace: a.io, name: New, rule: ANY_OF}]}}
    needs: write policy.attribute attribute=new namespace=a.io
  append a value:
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high, low, none]}]}}
    needs: write policy.attribute attribute=level namespace=a.io
  prepend a value:
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [top, high, low]}]}}
    needs: write policy.attribute attribute=level namespace=a.io; unsafe policy.attribute attribute=level namespace=a.io
  reorder values:
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [low, high]}]}}
    needs: unsafe policy.attribute attribute=level namespace=a.io
  remove the last value:
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high]}]}}
    needs: unsafe policy.attribute attribute=level namespace=a.io
  change the rule:
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: ANY_OF, values: [high, low]}]}}
    needs: unsafe policy.attribute attribute=level namespace=a.io
  allow traversal:
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high, low], allow_traversal: true}]}}
    needs: unsafe policy.attribute attribute=level namespace=a.io
  deactivate an attribute:
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high, low], inactive: true}]}}
    needs: delete policy.attribute attribute=level namespace=a.io
  reactivate an attribute:
    before: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high, low], inactive: true}]}}
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high, low]}]}}
    needs: unsafe policy.attribute attribute=level namespace=a.io
  deactivate one value and reactivate another:
    before: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high, low], inactive_values: [high]}]}}
    after: {abac: {attributes: [{namespace: a.io, name: level, rule: HIERARCHY, values: [high, low], inactive_values: [low]}]}}
    needs: delete policy.attribute attribute=level namespace=a.io; unsafe policy.attribute attribute=level namespace=a.io
  delete an attribute:
    delete: ["abac.attribute https://a.io/attr/level"]
    needs: unsafe policy.attribute attribute=level namespace=a.io

  # An action without a namespace is in all of them.
  create a global action:
    after: {abac: {actions: [{name: print}]}}
    needs: write policy.action
  relabel an action:
    after: {abac: {actions: [{namespace: a.io, name: share, metadata: {labels: {k: v}}}]}}
    needs: write policy.action namespace=a.io
  take the id of a standard action in b.io:
    after: {abac: {actions: [{namespace: a.io, name: print, metadata: {id: ec556f51-797d-5ce7-8bf9-09dbe5b82326}}]}}
    needs: write policy.action namespace=a.io; write policy.action namespace=b.io
  delete an action:
    delete: ["abac.action a.io/share"]
    needs: delete policy.action namespace=a.io

  # A change to a condition set affects the mappings that use it.
  create a condition set:
    after: {abac: {condition_sets: [{name: new, namespace: b.io, when: [{all: [{selector: .team, in: [x]}]}]}]}}
    needs: write policy.subject_mapping namespace=b.io
  update a condition set in use:
    before: {abac: {subject_mappings: [{name: n, value: "https://b.io/attr/site/value/z", actions: [read], condition_set: owned}]}}
    after: {abac: {condition_sets: [{name: owned, namespace: a.io, when: [{all: [{selector: .team, in: [y]}]}]}]}}
    needs: write policy.subject_mapping namespace=a.io; write policy.subject_mapping attribute=team namespace=a.io; write policy.subject_mapping attribute=site namespace=b.io
  move a condition set:
    after: {abac: {condition_sets: [{name: owned, namespace: b.io, when: [{all: [{selector: .team, in: [x]}]}]}]}}
    needs: write policy.subject_mapping namespace=a.io; write policy.subject_mapping namespace=b.io; write policy.subject_mapping attribute=team namespace=a.io
  delete a global condition set:
    delete: ["abac.condition_set global"]
    needs: delete policy.subject_mapping

  # A mapping is in the scope of its value.
  create a mapping:
    after: {abac: {subject_mappings: [{name: n, value: "https://b.io/attr/site/value/z", actions: [read], when: [{all: [{selector: .team, in: [x]}]}]}]}}
    needs: write policy.subject_mapping attribute=site namespace=b.io
  use a set of the mapping's namespace:
    after: {abac: {subject_mappings: [{name: n, value: "https://a.io/attr/team/value/x", actions: [read], condition_set: owned}]}}
    needs: write policy.subject_mapping attribute=team namespace=a.io; read policy.subject_mapping namespace=a.io
  use a global set:
    after: {abac: {subject_mappings: [{name: n, value: "https://b.io/attr/site/value/z", actions: [read], condition_set: global}]}}
    needs: write policy.subject_mapping attribute=site namespace=b.io; read policy.subject_mapping
  use another namespace's set:
    after: {abac: {subject_mappings: [{name: n, value: "https://b.io/attr/site/value/z", actions: [read], condition_set: owned}]}}
    needs: write policy.subject_mapping attribute=site namespace=b.io; write policy.subject_mapping namespace=a.io
  move a mapping and keep its set:
    after: {abac: {subject_mappings: [{name: m, value: "https://b.io/attr/site/value/z", actions: [read], condition_set: owned}]}}
    needs: write policy.subject_mapping attribute=team namespace=a.io; write policy.subject_mapping attribute=site namespace=b.io; write policy.subject_mapping namespace=a.io
  map a malformed value:
    after: {abac: {subject_mappings: [{name: n, value: x, actions: [read], when: [{all: [{selector: .team, in: [x]}]}]}]}}
    error: invalid_argument
    needs: write policy.subject_mapping
  delete a mapping:
    delete: ["abac.subject_mapping m"]
    needs: delete policy.subject_mapping attribute=team namespace=a.io

  # Registered resources and obligations affect the values that they name.
  create a registered resource:
    after: {abac: {registered_resources: [{namespace: a.io, name: db, values: [{value: main, pairs: [{action: read, value: "https://b.io/attr/site/value/z"}]}]}]}}
    needs: write policy.registered_resource namespace=a.io; write policy.registered_resource attribute=site namespace=b.io
  remove a pair:
    before: {abac: {registered_resources: [{namespace: a.io, name: db, values: [{value: main, pairs: [{action: read, value: "https://b.io/attr/site/value/z"}]}]}]}}
    after: {abac: {registered_resources: [{namespace: a.io, name: db, values: [{value: main}]}]}}
    needs: write policy.registered_resource namespace=a.io; write policy.registered_resource attribute=site namespace=b.io
  remove a registered resource's value:
    before: {abac: {registered_resources: [{namespace: a.io, name: db, values: [{value: main}]}]}}
    after: {abac: {registered_resources: [{namespace: a.io, name: db, values: []}]}}
    needs: write policy.registered_resource namespace=a.io; delete policy.registered_resource namespace=a.io
  delete a registered resource:
    before: {abac: {registered_resources: [{namespace: a.io, name: db, values: [{value: main, pairs: [{action: read, value: "https://b.io/attr/site/value/z"}]}]}]}}
    delete: ["abac.registered_resource https://a.io/reg_res/db"]
    needs: delete policy.registered_resource namespace=a.io; delete policy.registered_resource attribute=site namespace=b.io
  create an obligation:
    after: {abac: {obligations: [{namespace: a.io, name: mark, values: [{value: main, triggers: [{action: read, value: "https://b.io/attr/site/value/z"}]}]}]}}
    needs: write policy.obligation namespace=a.io; write policy.obligation attribute=site namespace=b.io
  remove a trigger:
    before: {abac: {obligations: [{namespace: a.io, name: mark, values: [{value: main, triggers: [{action: read, value: "https://b.io/attr/site/value/z"}]}]}]}}
    after: {abac: {obligations: [{namespace: a.io, name: mark, values: [{value: main}]}]}}
    needs: write policy.obligation namespace=a.io; write policy.obligation attribute=site namespace=b.io
  remove an obligation's value:
    before: {abac: {obligations: [{namespace: a.io, name: mark, values: [{value: main, triggers: [{action: read, value: "https://b.io/attr/site/value/z"}]}]}]}}
    after: {abac: {obligations: [{namespace: a.io, name: mark, values: [{value: other}]}]}}
    needs: write policy.obligation namespace=a.io; delete policy.obligation namespace=a.io; write policy.obligation attribute=site namespace=b.io; delete policy.obligation attribute=site namespace=b.io
  delete an obligation:
    before: {abac: {obligations: [{namespace: a.io, name: mark, values: [{value: main, triggers: [{action: read, value: "https://b.io/attr/site/value/z"}]}]}]}}
    delete: ["abac.obligation https://a.io/obl/mark"]
    needs: delete policy.obligation namespace=a.io; delete policy.obligation attribute=site namespace=b.io
