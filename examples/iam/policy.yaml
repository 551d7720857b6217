# A logistics company with a production and a security account, and a contractor outside it.
iam:
  organizations:
    - {id: freight, scps: [company-limits]}
  accounts:
    - {id: production, organization: freight, capabilities: [enroll_things]}
    - {id: security, organization: freight}
    - {id: contractor}
  principals:
    - {id: "user:security-root", account: security, root: true}
    - {id: "user:alice", account: production}
    - {id: "user:bob", account: contractor, boundary: look-only}
  groups:
    - {name: dispatchers, account: production, members: ["user:alice", "user:bob", "client:planner"]}
  policy_sets:
    - {name: dispatching, account: production, policies: [run-trucks]}
  permissions:
    - {group: dispatchers, account: production, policy_set: dispatching}
  delegations:
    - {organization: freight, account: security, namespace: audit}
  policies:
    - name: run-trucks
      account: production
      document:
        Statement:
          - {Sid: RunTrucks, Effect: Allow, Action: "fleet:*", Resource: "frn:production:fleet:truck/**"}
          - Sid: UnlockNeedsMFA
            Effect: Deny
            Action: fleet:Unlock
            Resource: "*"
            Condition:
              StringNotEquals: {mfaPresent: "true"}
    - name: look-only
      document:
        Statement:
          - {Sid: Look, Effect: Allow, Action: ["fleet:Read", "fleet:Locate"], Resource: "*"}
    - name: company-limits
      document: |
        {
          "Statement": [
            {"Effect": "Allow", "Action": "*", "Resource": "*"},
            {"Sid": "KeepTrucks", "Effect": "Deny", "Action": "fleet:Retire", "Resource": "*"}
          ]
        }
  resource_policies:
    - resource: frn:production:files:manual/loading
      document:
        Statement:
          - {Sid: ShareManual, Effect: Allow, Principal: "account:contractor", Action: "files:Read"}
