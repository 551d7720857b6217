package confinement_test

import (
	"fmt"
	"slices"
	"strings"
)

// The worlds draw names from small pools that all administrators share, so that they often collide.

// put returns the write of an object that goes in a list of a bundle, such as "iam.policies".
func put(kind, list, key, scope, format string, args ...any) write {
	section, list, _ := strings.Cut(list, ".")
	return write{kind: section + "." + kind, key: key, scope: scope, yaml: fmt.Sprintf("%s: {%s: [{%s}]}", section, list, fmt.Sprintf(format, args...))}
}

func appsWorld() world {
	w := world{
		rules: appsRules + "p, role:zenith, apps.*, *, tenant=zenith, allow\n",
		objects: `
apps:
  tenants:
    - name: acme
      resource_types: [{name: page}, {name: note}, {name: receipt}]
      applications: [{name: wiki, open_types: [note]}, {name: ledger, open_types: [receipt]}]
      resources: [{name: r0, type: note, application: wiki}]
      policies:
        - {name: p0, effect: DENY, priority: 100, actions: [purge], resources: [r0], everyone: true}
        - {name: base, effect: ALLOW, priority: 10, actions: [read, purge], tenant_wide: true, everyone: true}
      subjects: [{id: "user:ann"}]
    - name: zenith
      resource_types: [{name: page}, {name: note}, {name: receipt}]
      applications: [{name: wiki, open_types: [note]}]
      subjects: [{id: "user:ann"}]
`,
		administrators: []administrator{{"wiki", []string{"acme/wiki"}}, {"ledger", []string{"acme/ledger"}}, {"zenith", []string{"zenith/wiki"}}},
		// The tenant's DENY is in no administrator's scope.
		probes: []probe{{"acme", "ann", "purge", app("r0", "'type': 'note'")}},
	}
	names, openTypes := []string{"r0", "r1", "r2", "r3", "r4"}, map[string]string{"wiki": "note", "ledger": "receipt"}
	for _, a := range w.administrators {
		tenant, application, _ := strings.Cut(a.scopes[0], "/")
		for _, name := range names {
			for _, within := range []string{"'application': '" + application + "'", "'type': '" + openTypes[application] + "'"} {
				resource := fmt.Sprintf("{'app': {'tenant': '%s', 'name': '%s', %s}}", tenant, name, within)
				w.probes = append(w.probes, probe{a.scopes[0], "ann", "read", resource}, probe{a.scopes[0], "ann", "edit", resource})
			}
		}
	}
	w.draw = func(r dice, _ administrator, scope string) write {
		tenant, application, _ := strings.Cut(scope, "/")
		switch n := r.IntN(20); {
		case n < 8:
			name := r.one(names...)
			return put("resource", "apps.resources", tenant+"/"+name, scope, "tenant: %s, name: %s, type: %s, application: %s",
				tenant, name, r.one("page", "page", "note", "receipt"), application)
		case n < 18:
			name := r.one("p0", "p1", "p2", "p3", "p4", "p5")
			links := r.one("applications: ["+application+"]", "applications: "+r.some("wiki", "ledger"), "resources: "+r.some(names...), "tenant_wide: "+r.one("true", "false"))
			return put("policy", "apps.policies", tenant+"/"+name, scope, "tenant: %s, name: %s, effect: %s, priority: %s, actions: [%s], everyone: true, %s%s",
				tenant, name, r.one("ALLOW", "DENY"), r.one("0", "50", "100"), r.one("read", "edit", `"*"`), links, r.sometimes(", deleted: true"))
		case n < 19:
			return put("subject", "apps.subjects", tenant+"/user:bob", scope, `tenant: %s, id: "user:%s", policies: %s`, tenant, r.one("ann", "bob"), r.some("p1", "p2"))
		default:
			// Its key is of no application, since one that is deleted could not open its type again.
			return put("application", "apps.applications", tenant+"/none", scope, "tenant: %s, name: %s, description: %s, open_types: [%s%s]",
				tenant, application, r.one("a", "b"), openTypes[application], r.sometimes(", page"))
		}
	}
	return w
}

func abacWorld() world {
	w := world{objects: `
entities: [{id: "user:ann", claims: {team: red}}, {id: "user:bob", claims: {team: blue}}]
abac:
  namespaces: [{name: hr.io}, {name: fin.io}]
  attributes:
    - {namespace: hr.io, name: level, rule: HIERARCHY, values: [high, low]}
    - {namespace: fin.io, name: level, rule: HIERARCHY, values: [high, low]}
  subject_mappings:
    - {name: m0, value: "https://hr.io/attr/level/value/high", actions: [read], when: [{all: [{selector: .team, in: [red]}]}]}
    - {name: m1, value: "https://fin.io/attr/level/value/high", actions: [read], when: [{all: [{selector: .team, in: [red]}]}]}
`}
	namespaces := []string{"hr.io", "fin.io"}
	for _, namespace := range namespaces {
		w.rules += fmt.Sprintf("p, role:%s, policy.*, *, namespace=%[1]s, allow\n", namespace)
		w.administrators = append(w.administrators, administrator{namespace, []string{namespace}})
		fqn := "https://" + namespace
		for _, resource := range []string{values(fqn + "/attr/level/value/high"), values(fqn + "/attr/level/value/low"), registered(fqn + "/reg_res/box/value/one")} {
			for _, action := range []string{"read", "update"} {
				w.probes = append(w.probes, probe{namespace, "ann", action, resource}, probe{namespace, "bob", action, resource})
			}
		}
	}
	w.draw = func(r dice, _ administrator, namespace string) write {
		value := `"https://` + r.one(namespace, namespace, namespace, r.one(namespaces...)) + "/attr/level/value/" + r.one("high", "low") + `"`
		when := "when: [{all: [{selector: .team, " + r.one("in", "not_in") + ": [" + r.one("red", "blue") + "]}]}]"
		action, set, fqn := r.one("read", "update"), r.one("s0", "s1", "s2"), "https://"+namespace
		switch n := r.IntN(20); {
		case n < 8:
			name := r.one("m0", "m1", "m2", "m3", "m4")
			return put("subject_mapping", "abac.subject_mappings", name, namespace, "name: %s, value: %s, actions: [%s], %s", name, value, action, r.one(when, "condition_set: "+set))
		case n < 12:
			return put("condition_set", "abac.condition_sets", set, namespace, "name: %s, %s%s", set, when, r.one(", namespace: "+namespace, ", namespace: "+namespace, ""))
		case n < 14:
			return put("attribute", "abac.attributes", fqn+"/attr/level", namespace, "namespace: %s, name: level, rule: %s, values: %s%s",
				namespace, r.one("HIERARCHY", "ANY_OF"), r.one("[high, low]", "[low, high]", "[high]"), r.sometimes(", inactive_values: [high]"))
		case n < 16:
			return put("registered_resource", "abac.registered_resources", fqn+"/reg_res/box", namespace,
				"name: box, values: [{value: one, pairs: [{action: %s, value: %s}]}]%s", action, value, r.one(", namespace: "+namespace, ", namespace: "+namespace, ""))
		case n < 18:
			return put("obligation", "abac.obligations", fqn+"/obl/mark", namespace, "namespace: %s, name: mark, values: [{value: on, triggers: [{action: %s, value: %s}]}]", namespace, action, value)
		case n < 19:
			return put("action", "abac.actions", namespace+"/share", namespace, "name: share, namespace: %s", namespace)
		default:
			return put("namespace", "abac.namespaces", namespace, namespace, "name: %s%s", namespace, r.sometimes(", inactive: true"))
		}
	}
	return w
}

const iamObjects = `
iam:
  policies:
    - {name: all-a, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
    - {name: all-b, document: {Statement: [{Effect: Allow, Action: "*", Resource: "*"}]}}
    - {name: reads-a1, account: a1, document: {Statement: [{Effect: Allow, Action: "fleet:Read", Resource: "*"}]}}
    - {name: reads-a2, account: a2, document: {Statement: [{Effect: Allow, Action: "fleet:Read", Resource: "*"}]}}
    - {name: reads-b1, account: b1, document: {Statement: [{Effect: Allow, Action: "fleet:Read", Resource: "*"}]}}
  organizations: [{id: a, scps: [all-a]}, {id: b, scps: [all-b]}]
  accounts: [{id: a1, organization: a}, {id: a2, organization: a}, {id: b1, organization: b}]
  principals: [{id: "user:ann", account: a1, policies: [reads-a1]}, {id: "user:bob", account: b1, policies: [reads-b1]}]
  groups:
    - {name: staff-a1, account: a1, members: ["user:ann", "user:cy"]}
    - {name: staff-a2, account: a2, members: ["user:di"]}
    - {name: staff-b1, account: b1, members: ["user:bob", "user:cy"]}
  policy_sets:
    - {name: set-a1, account: a1, policies: [reads-a1]}
    - {name: set-a2, account: a2, policies: [reads-a2]}
    - {name: set-b1, account: b1, policies: [reads-b1]}
  permissions:
    - {group: staff-a1, account: a1, policy_set: set-a1}
    - {group: staff-a2, account: a2, policy_set: set-a2}
    - {group: staff-b1, account: b1, policy_set: set-b1}
`

var (
	accounts = []string{"a1", "a2", "b1"}
	users    = []string{"ann", "bob", "cy", "di"}
)

// listing is a principal's account, and the accounts of the widest administrator who listed it there.
type listing struct {
	account string
	reach   []string
}

// iamWorld leaves out the two ways in which one account chooses to depend on another:
// naming it as a Principal, and having its organization bind the other's group.
func iamWorld() world {
	w := world{objects: iamObjects, draw: drawIAM, administrators: []administrator{{"a", accounts[:2]}, {"b", accounts[2:]}}}
	w.rules = "p, role:a, iam.*, *, organization=a, allow\np, role:b, iam.*, *, organization=b, allow\n"
	for _, account := range accounts {
		w.rules += fmt.Sprintf("p, role:%s, iam.*, *, account=%[1]s, allow\n", account)
		w.administrators = append(w.administrators, administrator{account, []string{account}})
		for _, user := range users {
			resource := "{'frn': 'frn:" + account + ":fleet:truck'}"
			w.probes = append(w.probes, probe{account, user, "fleet:Read", resource}, probe{account, user, "fleet:Drive", resource})
		}
	}
	// A user's Denies and limits count wherever the one who listed it has rights, and are its account's to keep.
	listings := map[string]listing{"user:ann": {"a1", accounts}, "user:bob": {"b1", accounts}}
	w.reaches = func(by administrator, asked probe) bool {
		listed := listings["user:"+asked.subject]
		return by.has(listed.account) && slices.Contains(listed.reach, asked.scope)
	}
	// Another organization can take a user over only until it is given something where its listing counts.
	w.holds = func(by administrator, rival write) bool {
		listed := listings[rival.key]
		return rival.kind == "iam.principal" && !rival.by.has(listed.account) && slices.ContainsFunc(listed.reach, by.has)
	}
	w.note = func(made write) {
		switch was := listings[made.key]; {
		case made.kind != "iam.principal":
		case made.yaml == "":
			delete(listings, made.key)
		case made.by.has(was.account) && len(was.reach) > len(made.by.scopes):
			listings[made.key] = listing{made.scope, was.reach}
		default:
			listings[made.key] = listing{made.scope, made.by.scopes}
		}
	}
	return w
}

func drawIAM(r dice, by administrator, account string) write {
	statement := func(target string) string {
		return fmt.Sprintf(`{Statement: [{Effect: %s, Action: "%s", %s}]}`, r.one("Allow", "Allow", "Deny"), r.one("fleet:Read", "fleet:Drive", "*"), target)
	}
	document, user, organization := statement(`Resource: "*"`), "user:"+r.one(users...), account[:1]
	other := r.one(account, account, account, r.one(accounts...))
	policy, set, group := r.one("p0", "p1", "reads-"+other), r.one("s0", "set-"+other), r.one("g0", "g1", "staff-"+other, "staff-"+other)
	if len(by.scopes) > 1 {
		group = "staff-" + account
	}
	owner := r.one(", account: "+account, ", account: "+account, ", account: "+account, "")
	switch n := r.IntN(20); {
	case n < 6:
		extra := r.one("", ", policies: ["+policy+"]", ", inline: "+document, ", inline: "+document, ", boundary: "+policy, r.sometimes(", root: true"))
		return put("principal", "iam.principals", user, account, `id: "%s", account: %s%s`, user, account, extra)
	case n < 10:
		return put("group", "iam.groups", group, account, "name: %s, members: %s%s", group, r.some(`"user:ann"`, `"user:bob"`, `"user:cy"`, `"user:di"`), owner)
	case n < 13:
		return put("policy", "iam.policies", policy, account, "name: %s, document: %s%s", policy, document, owner)
	case n < 14:
		return put("policy_set", "iam.policy_sets", set, account, "name: %s, policies: [%s]%s", set, policy, owner)
	case n < 16:
		return put("permission", "iam.permissions", group+"/"+account+"/"+set, account, "group: %s, account: %s, policy_set: %s", group, account, set)
	case n < 18:
		frn := "frn:" + account + ":fleet:truck"
		return put("resource_policy", "iam.resource_policies", frn, account, `resource: "%s", document: %s`, frn, statement(`Principal: "`+r.one(user, "account:"+account)+`"`))
	case n < 19:
		return put("account", "iam.accounts", account, account, "id: %s, organization: %s%s", account, organization, r.sometimes(", scps: ["+policy+"]"))
	default:
		return put("organization", "iam.organizations", organization, account, "id: %s, scps: [all-%[1]s%s]", organization, r.sometimes(", "+policy))
	}
}
