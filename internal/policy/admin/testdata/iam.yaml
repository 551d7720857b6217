stored:
  iam:
    organizations: [{id: o1}, {id: o2}, {id: unused}]
    accounts: [{id: a1, organization: o1}, {id: a2, organization: o1}, {id: b1, organization: o2}, {id: alone}]
    policies:
      - {name: p1, account: a1, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
      - {name: pb, account: b1, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
      - {name: free, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
    policy_sets: [{name: s1, account: a1}]
    groups: [{name: g1, account: a1}]
    principals: [{id: "user:ann", account: a1}]

cases:
  # An account's organization and SCPs are the organization's to change, and its capabilities need a right over all accounts.
  create an organization:
    after: {iam: {organizations: [{id: o3}]}}
    needs: write iam.organization organization=o3
  give an organization an SCP:
    after: {iam: {organizations: [{id: o1, scps: [p1]}]}}
    needs: write iam.organization organization=o1; write iam.policy account=a1 organization=o1
  delete an organization:
    delete: ["iam.organization unused"]
    needs: delete iam.organization organization=unused
  create an account:
    after: {iam: {accounts: [{id: new}]}}
    needs: write iam.account account=new
  create an account with its contents:
    after: {iam: {accounts: [{id: new, organization: o1}], groups: [{name: g, account: new}]}}
    needs: write iam.account account=new organization=o1; write iam.account organization=o1; write iam.group account=new organization=o1
  move an account:
    after: {iam: {accounts: [{id: a2, organization: o2}]}}
    needs: write iam.account account=a2 organization=o1; write iam.account organization=o1; write iam.account account=a2 organization=o2; write iam.account organization=o2
  take an account out of its organization:
    after: {iam: {accounts: [{id: a2}]}}
    needs: write iam.account account=a2 organization=o1; write iam.account organization=o1; write iam.account account=a2; write iam.account
  give an account an SCP:
    after: {iam: {accounts: [{id: a1, organization: o1, scps: [p1]}]}}
    needs: write iam.account account=a1 organization=o1; write iam.account organization=o1; write iam.policy account=a1 organization=o1
  grant a capability:
    after: {iam: {accounts: [{id: alone, capabilities: [haulage]}]}}
    needs: write iam.capability
  create an account with a capability:
    after: {iam: {accounts: [{id: new, capabilities: [haulage]}]}}
    needs: write iam.account account=new; write iam.capability
  put an account unchanged:
    after: {iam: {accounts: [{id: alone}]}}
    needs: write iam.account account=alone
  put an account unchanged as one who grants capabilities:
    rules: ["iam.capability, write, *, allow"]
    after: {iam: {accounts: [{id: alone}]}}
    needs: write iam.capability
  delete an account:
    delete: ["iam.account a2"]
    needs: delete iam.account account=a2 organization=o1; delete iam.account organization=o1

  # A policy, policy set or group is in its owner's scope and wherever it is used. Without an owner it is everywhere, unless it is an SCP or a boundary.
  create a policy:
    after: {iam: {policies: [{name: new, account: a2, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy account=a2 organization=o1
  update a policy that has no owner or user:
    after: {iam: {policies: [{name: free, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy
  update a policy that has a user but no owner:
    before: {iam: {principals: [{id: "user:ann", account: a1, policies: [free]}]}}
    after: {iam: {policies: [{name: free, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy
  move a policy:
    after: {iam: {policies: [{name: p1, account: b1, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy account=a1 organization=o1; write iam.policy account=b1 organization=o2
  update a policy that a permission brings to another account:
    before: {iam: {policy_sets: [{name: s1, account: a1, policies: [p1]}], permissions: [{group: g1, account: b1, policy_set: s1}]}}
    after: {iam: {policies: [{name: p1, account: a1, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy account=a1 organization=o1; write iam.policy account=b1 organization=o2
  update an SCP:
    before: {iam: {accounts: [{id: a1, organization: o1, scps: [p1]}]}}
    after: {iam: {policies: [{name: p1, account: a1, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy account=a1 organization=o1; write iam.policy organization=o1
  update a boundary:
    before: {iam: {principals: [{id: "user:ann", account: a1, boundary: p1}]}}
    after: {iam: {policies: [{name: p1, account: a1, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy account=a1 organization=o1; write iam.policy organization=o1
  update a root user's policy:
    before: {iam: {principals: [{id: "user:ann", account: a1, root: true, policies: [p1]}]}}
    after: {iam: {policies: [{name: p1, account: a1, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy account=a1 organization=o1; write iam.policy organization=o1
  update a policy as one who may everywhere:
    rules: ["iam.policy, write, *, allow"]
    after: {iam: {policies: [{name: p1, account: a1, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.policy
  detach a policy and update it in one batch:
    before: {iam: {policy_sets: [{name: sb, account: b1, policies: [p1]}]}}
    after: {iam: {policies: [{name: p1, account: a1, document: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}], policy_sets: [{name: sb, account: b1}]}}
    needs: write iam.policy account=a1 organization=o1; write iam.policy account=b1 organization=o2; write iam.policy_set account=b1 organization=o2
  delete a policy:
    delete: ["iam.policy p1"]
    needs: delete iam.policy account=a1 organization=o1
  create a policy set:
    after: {iam: {policy_sets: [{name: new, account: a1, policies: [p1]}]}}
    needs: write iam.policy_set account=a1 organization=o1
  add another account's policy to a set:
    after: {iam: {policy_sets: [{name: s1, account: a1, policies: [pb]}]}}
    needs: write iam.policy_set account=a1 organization=o1; write iam.policy account=b1 organization=o2
  delete a policy set:
    delete: ["iam.policy_set s1"]
    needs: delete iam.policy_set account=a1 organization=o1
  create a group without an owner:
    after: {iam: {groups: [{name: new}]}}
    needs: write iam.group
  add a member to a group that another account uses:
    before: {iam: {permissions: [{group: g1, account: b1, policy_set: s1}]}}
    after: {iam: {groups: [{name: g1, account: a1, members: ["user:ann"]}]}}
    needs: write iam.group account=a1 organization=o1; write iam.group account=b1 organization=o2
  delete a group:
    delete: ["iam.group g1"]
    needs: delete iam.group account=a1 organization=o1
  create a permission:
    after: {iam: {permissions: [{group: g1, account: a1, policy_set: s1}]}}
    needs: write iam.permission account=a1 organization=o1
  create a permission from another account's group and set:
    after: {iam: {permissions: [{group: g1, account: b1, policy_set: s1}]}}
    needs: write iam.permission account=b1 organization=o2; write iam.group account=a1 organization=o1; write iam.policy_set account=a1 organization=o1
  delete a permission:
    before: {iam: {permissions: [{group: g1, account: b1, policy_set: s1}]}}
    delete: ["iam.permission g1/b1/s1"]
    needs: delete iam.permission account=b1 organization=o2

  # Loosening a principal's limits is the organization's to do. Another account's group has no say.
  create a principal:
    after: {iam: {principals: [{id: "user:bob", account: a1}]}}
    needs: write iam.principal account=a1 organization=o1
  create a principal who is in another account's group:
    before: {iam: {groups: [{name: gb, account: b1, members: ["user:bob"]}]}}
    after: {iam: {principals: [{id: "user:bob", account: a1}]}}
    needs: write iam.principal account=a1 organization=o1
  make a root user:
    after: {iam: {principals: [{id: "user:ann", account: a1, root: true}]}}
    needs: write iam.principal account=a1 organization=o1; write iam.principal organization=o1
  move a principal:
    after: {iam: {principals: [{id: "user:ann", account: b1}]}}
    needs: write iam.principal account=a1 organization=o1; write iam.principal organization=o1; write iam.principal account=b1 organization=o2; write iam.principal organization=o2
  set a boundary:
    after: {iam: {principals: [{id: "user:ann", account: a1, boundary: p1}]}}
    needs: write iam.principal account=a1 organization=o1
  remove a boundary:
    before: {iam: {principals: [{id: "user:ann", account: a1, boundary: p1}]}}
    after: {iam: {principals: [{id: "user:ann", account: a1}]}}
    needs: write iam.principal account=a1 organization=o1; write iam.principal organization=o1
  attach another account's policy:
    after: {iam: {principals: [{id: "user:ann", account: a1, policies: [pb]}]}}
    needs: write iam.principal account=a1 organization=o1; write iam.policy account=b1 organization=o2
  attach a policy to a member of another account's group:
    before: {iam: {groups: [{name: gb, account: b1, members: ["user:ann"]}]}}
    after: {iam: {principals: [{id: "user:ann", account: a1, policies: [p1]}]}}
    needs: write iam.principal account=a1 organization=o1
  detach a policy from a member of another account's group:
    before: {iam: {groups: [{name: gb, account: b1, members: ["user:ann"]}], principals: [{id: "user:ann", account: a1, policies: [p1]}]}}
    after: {iam: {principals: [{id: "user:ann", account: a1}]}}
    needs: write iam.principal account=a1 organization=o1
  change the inline policy of a member of another account's group:
    before: {iam: {groups: [{name: gb, account: b1, members: ["user:ann"]}], principals: [{id: "user:ann", account: a1, inline: {Statement: [{Effect: Deny, Action: "*", Resource: "*"}]}}]}}
    after: {iam: {principals: [{id: "user:ann", account: a1, inline: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}]}}
    needs: write iam.principal account=a1 organization=o1
  delete a principal:
    delete: ["iam.principal user:ann"]
    needs: delete iam.principal account=a1 organization=o1
  delete a principal that has a boundary:
    before: {iam: {principals: [{id: "user:ann", account: a1, boundary: p1}]}}
    delete: ["iam.principal user:ann"]
    needs: delete iam.principal account=a1 organization=o1; delete iam.principal organization=o1
  take over a principal that a stranger has listed:
    before: {iam: {principals: [{id: "user:ann", account: b1, scope: account}]}}
    after: {iam: {principals: [{id: "user:ann", account: a1}]}}
    needs: write iam.principal account=a1 organization=o1; write iam.principal organization=o1

  # A delegation is in its organization's scope, and a resource policy in that of its resource's account.
  create a delegation:
    after: {iam: {delegations: [{organization: o1, account: a1, namespace: audit}]}}
    needs: write iam.delegation organization=o1
  delete a delegation:
    before: {iam: {delegations: [{organization: o1, account: a1, namespace: audit}]}}
    delete: ["iam.delegation o1/a1/audit"]
    needs: delete iam.delegation organization=o1
  create a resource policy:
    after: {iam: {resource_policies: [{resource: "frn:a1:trucks:truck/7", document: {Statement: [{Effect: Allow, Principal: "*", Action: "*"}]}}]}}
    needs: write iam.resource_policy account=a1 organization=o1
  update a resource policy:
    before: {iam: {resource_policies: [{resource: "frn:a1:trucks:truck/7", document: {Statement: [{Effect: Deny, Principal: "*", Action: "*"}]}}]}}
    after: {iam: {resource_policies: [{resource: "frn:a1:trucks:truck/7", document: {Statement: [{Effect: Allow, Principal: "*", Action: "*"}]}}]}}
    needs: write iam.resource_policy account=a1 organization=o1
  delete a resource policy:
    before: {iam: {resource_policies: [{resource: "frn:a1:trucks:truck/7", document: {Statement: [{Effect: Deny, Principal: "*", Action: "*"}]}}]}}
    delete: ["iam.resource_policy frn:a1:trucks:truck/7"]
    needs: delete iam.resource_policy account=a1 organization=o1
