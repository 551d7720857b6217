//go:build unix

package e2e_test

import (
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// These are templates for [grow], and parts of them.
const (
	oneRule   = "p, user:a, doc, read, *, allow\n"
	oneTest   = "tests: [{name: t, subject: 'user:a', action: read, resource: {type: doc}, expect: allow}]"
	fgaHeader = "model\n  schema 1.1\ntype user\n"
	fgaGroups = fgaHeader + `type group
  relations
    define member: [user, group#member]
    define banned: [user]
    define active: [user, group#active] but not banned
type doc
  relations
    define parent: [doc]
    define blocked: [user, group#member]
    define reader: [user, group#member, group#active] or reader from parent
    define viewer: reader but not blocked
`
	abacStart    = "abac:\n  namespaces: [{name: a.io}]\n"
	abacValues   = abacStart + "  attributes: [{namespace: a.io, name: a, rule: ANY_OF, values: [«v$i»]}]\n"
	abacMappings = abacValues + "  subject_mappings:\n«  - {name: m$i, value: 'https://a.io/attr/a/value/v$i', actions: [read], when: [all: [{selector: .team, in: [all, t$i]}]]}\n»"
	appsStart    = "apps:\n  tenants:\n  - name: t\n    applications: [{name: a}]\n"
	appsDocs     = appsStart + "    resource_types: [{name: doc, actions: [read]}]\n    resources: [«{name: d$i, type: doc, application: a}»]\n"
	iamStart     = "iam:\n  accounts: [{id: '1'}]\n"
	statement    = `{"Effect": "Allow", "Action": "s:A$i", "Resource": "frn:1:s:r$i/**"}`
)

// scaledFiles are loaded beside one rule and its test. A name with $i stands for n files.
var scaledFiles = []struct {
	name           string
	n              int
	file, template string
	// fault is a part of the error, if the file is to be refused.
	fault string
}{
	{name: "csv/rules", n: 5000, file: "p.csv", template: "«p, role:r$i, doc$i, read, team=t$i, allow\n»"},
	{name: "csv/rules of one role", n: 5000, file: "p.csv", template: "«p, role:r, doc, read, team=t$i&k$i=*, deny\n»"},
	{name: "csv/patterns", n: 5000, file: "p.csv", template: "«p, role:r, doc$i.*, a$i*, *, allow\n»"},
	{name: "csv/repeated rule", n: 5000, file: "p.csv", template: "«p, r, doc, read, *, allow\n»"},
	{name: "csv/links of one member", n: 5000, file: "p.csv", template: "«g, user:a, role:r$i\n»"},
	{name: "csv/links in a ring", n: 5000, file: "p.csv", template: "g, user:a, role:r0\n«g, role:r$i, role:r$j\n»g, role:r$n, role:r0"},
	{name: "csv/path rules", n: 5000, file: "p.csv", template: "«p, role:r, /v1/docs/$i/*, read, allow\n»"},
	{name: "csv/long line", n: 9000, file: "p.csv", template: "p, \"role:«é\"\"$i»\", doc, read, *, allow"},
	{name: "csv/many files", n: 200, file: "p$i.csv", template: "p, role:r$i, doc, read, *, allow"},
	{name: "csv/faults", n: 5000, file: "p.csv", template: "«p, role:r$i, doc, read, *, maybe\n»", fault: "the effect is"},

	{name: "entities/yaml", n: 1000, file: "p.yaml", template: "entities:\n«- {id: 'user:$i', email: u$i@a.io, roles: [r], claims: {team: t$i}}\n»"},
	{name: "entities/json", n: 1000, file: "p.json", template: `{"entities": [«{"id": "user:$i", "roles": ["r"], "claims": {"team": "t$i"}}»]}`},
	{name: "entities/one huge", n: 2000, file: "p.yaml", template: "entities: [{id: 'user:b', claims: {«k$i: [$i]»}}]"},
	{name: "entities/documents", n: 1000, file: "p.yaml", template: "«---\nentities: [{id: 'user:$i'}]\n»"},
	{name: "entities/aliases", n: 1000, file: "p.yaml", template: "entities:\n- &e {id: 'user:b', roles: [r]}\n«- {<<: *e, id: 'user:$i'}\n»"},
	{name: "entities/many files", n: 200, file: "p$i.yaml", template: "entities: [{id: 'user:$i'}]"},
	{name: "entities/unknown keys", n: 1000, file: "p.yaml", template: "entities:\n«- {id: 'user:$i', role: r}\n»", fault: "unknown key"},
	{name: "entities/repeats", n: 1000, file: "p.json", template: `{"entities": [«{"id": "user:b"}»]}`, fault: "user:b"},
	{name: "entities/bad syntax", n: 1000, file: "p.yaml", template: "entities:\n«- {id: 'user:$i'}\n» - a: b: c", fault: "not valid YAML"},

	{name: "abac/yaml", n: 500, file: "p.yaml", template: abacMappings},
	{name: "abac/json", n: 1000, file: "p.json", template: `{"abac": {"namespaces": [{"name": "a.io"}], "attributes": [«{"namespace": "a.io", "name": "a$i", "rule": "ALL_OF", "values": ["v"]}»]}}`},
	{name: "abac/huge hierarchy", n: 2000, file: "p.yaml", template: abacStart + "  attributes: [{namespace: a.io, name: a, rule: HIERARCHY, values: [top, «v$i»], inactive_values: [«v$i»]}]"},
	{name: "abac/huge mapping", n: 1000, file: "p.yaml", template: abacValues + "  subject_mappings: [{name: m, value: 'https://a.io/attr/a/value/v0', actions: [«a$i»], when: [any: [«{selector: .k$i, in: [x]}»]]}]"},
	{name: "abac/huge resource", n: 1000, file: "p.yaml", template: abacValues + "  registered_resources: [{name: r, values: [{value: v, pairs: [«{action: read, value: 'https://a.io/attr/a/value/v$i'}»]}]}]"},
	{name: "abac/huge obligation", n: 1000, file: "p.yaml", template: abacValues + "  obligations: [{namespace: a.io, name: o, values: [«{value: v$i, triggers: [{action: read, value: 'https://a.io/attr/a/value/v$i'}]}»]}]"},
	{name: "abac/dangling", n: 1000, file: "p.yaml", template: abacValues + "  registered_resources: [{name: r, values: [«{value: v$i, pairs: [{action: read, value: 'https://a.io/attr/a/value/w$i'}]}»]}]", fault: "value/w0"},

	{name: "iam/yaml", n: 500, file: "p.yaml", template: iamStart + "  policies: [«{name: p$i, document: {Statement: " + statement + "}}»]\n  principals: [«{id: 'user:$i', account: '1', policies: [p$i]}»]"},
	{name: "iam/json", n: 500, file: "p.json", template: `{"iam": {"accounts": [{"id": "1"}], "resource_policies": [«{"resource": "frn:1:s:r$i", "document": {"Statement": {"Effect": "Allow", "Principal": "user:$i", "Action": "*"}}}»]}}`},
	{name: "iam/huge document", n: 500, file: "p.yaml", template: iamStart + `  policies: [{name: p, document: '{"Statement": [«` + statement + "»]}'}]"},
	{name: "iam/huge statement", n: 1000, file: "p.yaml", template: iamStart + "  policies: [{name: p, document: {Statement: {Effect: Deny, Action: [«'s$i:A'»], Resource: [«'frn:1:s:r$i'»], Condition: {StringLike: {«k$i: v*»}}}}}]"},
	{name: "iam/huge group", n: 500, file: "p.yaml", template: iamStart + "  groups: [{name: g, members: [«'user:$i'»]}]\n  policies: [«{name: p$i, document: {Statement: " + statement + "}}»]\n" +
		"  policy_sets: [{name: s, policies: [«p$i»]}]\n  permissions: [{group: g, account: '1', policy_set: s}]"},
	{name: "iam/unknown keys", n: 1000, file: "p.yaml", template: iamStart + "  policies: [{name: p, document: {«k$i: v»}}]", fault: "is not supported"},

	{name: "apps/yaml", n: 300, file: "p.yaml", template: appsDocs + "    policies: [«{name: p$i, effect: ALLOW, actions: [read], resources: [d$i]}»]\n" +
		"    roles: [«{name: r$i, policies: [p$i]}»]\n    subjects: [«{id: 'user:$i', roles: [r$i]}»]"},
	{name: "apps/json", n: 500, file: "p.json", template: `{"apps": {"tenants": [«{"name": "t$i", "applications": [{"name": "a"}], "subjects": [{"id": "user:a"}]}»]}}`},
	{name: "apps/conditions", n: 100, file: "p.yaml", template: appsStart + "    policies: [«{name: p$i, effect: DENY, actions: ['*'], tenant_wide: true, condition: context.level == $i}»]"},
	{name: "apps/huge policy", n: 1000, file: "p.yaml", template: appsDocs + "    policies: [{name: p, effect: ALLOW, actions: [«a$i»], resources: [«d$i»]}]"},
	{name: "apps/huge subject", n: 1000, file: "p.yaml", template: appsStart + "    roles: [«{name: r$i}»]\n    subjects: [{id: 'user:a', roles: [«r$i»]}]"},

	{name: "relations/yaml", n: 2000, file: "p.yaml", template: "relations:\n  tuples:\n«  - group:$i#member@group:$j#member\n»"},
	{name: "relations/json", n: 2000, file: "p.json", template: `{"relations": {"tuples": [«"group:g#member@user:$i"»]}}`},
	{name: "relations/faults", n: 2000, file: "p.json", template: `{"relations": {"tuples": [«"group:g#guest@user:$i"»]}}`, fault: "guest"},
	{name: "fga/types", n: 200, file: "p.fga", template: fgaHeader + "«type t$i\n  relations\n    define a: [user, t$j#a]\n»type t$n\n  relations\n    define a: [user]\n"},
	{name: "fga/relations", n: 200, file: "p.fga", template: fgaHeader + "type doc\n  relations\n«    define r$i: [user] or r$j\n»    define r$n: [user]\n"},
	{name: "fga/huge relation", n: 1000, file: "p.fga", template: fgaHeader + "«type t$i\n»type doc\n  relations\n    define a: [«t$i»]\n"},
	{name: "fga/faults", n: 200, file: "p.fga", template: fgaHeader + "«type t$i\n  relations\n    define a: [u$i]\n»", fault: "no type"},
	{name: "fga/faulty relations", n: 200, file: "p.fga", template: fgaHeader + "type doc\n  relations\n«    define r$i: [user] or s$i\n»", fault: "no relation"},

	{name: "tests/yaml", n: 500, file: "p.test.yaml", template: "tests:\n«- {name: t$i, subject: 'user:a', action: read, resource: {type: doc}, expect: allow}\n»"},
	{name: "tests/json", n: 500, file: "p.test.json", template: `{"tests": [«{"name": "t$i", "subject": "user:$i", "action": "read", "resource": {"type": "doc"}, "expect": "deny"}»]}`},
	{name: "tests/many files", n: 200, file: "p$i.test.yaml", template: oneTest},
	{name: "fga.yaml/tests", n: 300, file: "p.fga.yaml", template: storeFile + "tests:\n«- {tuples: [{user: 'user:b', relation: reader, object: 'doc:$i'}], check: [{user: 'user:b', object: 'doc:$i', assertions: {viewer: true}}]}\n»"},
	{name: "fga.yaml/lists", n: 500, file: "p.fga.yaml", template: storeFile + "tests: [{list_objects: [{user: 'user:a', type: doc, assertions: {viewer: [«'doc:$i'»]}}]}]"},
}

var storeFile = "model: " + strconv.Quote(fgaGroups) + "\ntuples: [«{user: 'user:a', relation: reader, object: 'doc:$i'}»]\n"

// BenchmarkScaleFiles runs `postern test` on a folder with each type of file.
func BenchmarkScaleFiles(b *testing.B) {
	for _, input := range scaledFiles {
		b.Run(input.name, func(b *testing.B) {
			wantLinear(b, input.n, func(n int) func() {
				dir := b.TempDir()
				testkit.WriteFile(b, filepath.Join(dir, "one.csv"), oneRule)
				testkit.WriteFile(b, filepath.Join(dir, "one.test.yaml"), oneTest)
				if !strings.Contains(input.file, "$i") {
					testkit.WriteFile(b, filepath.Join(dir, input.file), grow(input.template, n))
				}
				for i := 0; i < n && strings.Contains(input.file, "$i"); i++ {
					numbered := strings.NewReplacer("$i", strconv.Itoa(i))
					testkit.WriteFile(b, filepath.Join(dir, numbered.Replace(input.file)), numbered.Replace(input.template))
				}
				return func() {
					if got := clitest.Run(b, "test --mode mixed "+dir); (got.Code == 0) != (input.fault == "") || !strings.Contains(got.Err, input.fault) {
						b.Fatalf("got exit code %d and %.500s%.500s", got.Code, got.Out, got.Err)
					}
				}
			})
		})
	}
}

// BenchmarkScaleReplay runs `postern replay` on each shape of audit log.
func BenchmarkScaleReplay(b *testing.B) {
	const record = `{"msg":"authorization decision","model":"guard","action":"read","caller":"user:b","subject":"user:a","form":"name",`
	const allowed, denied = `"decision":"allow","reason":"ALLOWED",`, `"decision":"deny","reason":"NO_MATCH",`
	for _, log := range []struct {
		name, template string
		n, exitCode    int
	}{
		{"records", "«" + record + allowed + `"decision_id":"$i","resource_type":"doc","dimensions":{"id":"$i"}}` + "\n»", 2000, 0},
		{"flips", "«" + record + denied + `"decision_id":"$i","resource_type":"doc"}` + "\n»", 2000, 1},
		{"shared roles", record + allowed + `"decision_id":"0","resource_type":"doc","roles":[«"r$i"»]}` + "\n«" + record + denied + `"decision_id":"$j","resource_type":"other","same_as":"0"}` + "\n»", 1000, 0},
		{"one huge record", record + allowed + `"resource_type":"doc","dimensions":{«"k$i":"v"»}}`, 20_000, 0},
	} {
		b.Run(log.name, func(b *testing.B) {
			dir := b.TempDir()
			testkit.WriteFile(b, filepath.Join(dir, "one.csv"), oneRule)
			wantLinear(b, log.n, func(n int) func() {
				text := grow(log.template, n)
				return func() {
					clitest.Pipe(b, text, "replay - --json --policy "+dir).Want(b, log.exitCode, `"not_replayed": []`)
				}
			})
		})
	}
}

func grownFiles(templates servertest.Files, n int) servertest.Files {
	files := servertest.Files{}
	for name, template := range templates {
		files[name] = grow(template, n)
	}
	return files
}
