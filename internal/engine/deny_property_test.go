package engine_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// The second user's name is another in each code page. Lists of subjects escape it, so that only rules can misspell it.
var users, actions, things = []string{"kim", "żaneta"}, []string{"read", "write"}, []string{"a", "b"}

// modelCase writes small policies of one model. Its templates take a user, an action, a thing and a unique number.
type modelCase struct {
	file string
	// text takes the allows and the denies.
	text           string
	allows, denies []string
	// named is a deny that depends on the name that it takes.
	named    string
	resource func(thing string) model.Resource
}

var modelCases = map[string]modelCase{
	guard.Name: {
		file: "rules.csv", text: "p, role:limited, doc, *, *, deny\n%s%s",
		allows:   []string{"p, user:%[1]s, doc, %[2]s, id=%[3]s, allow", "p, role:unknown, doc, %[2]s, *, allow"},
		denies:   []string{"p, user:%[1]s, doc, %[2]s, id=%[3]s, deny", "p, user:%[1]s, doc, %[2]s, *, deny", "g, user:%[1]s, role:limited"},
		named:    "g, user:%s, role:limited",
		resource: func(thing string) model.Resource { return guard.Resource("doc", map[string]string{"id": thing}) },
	},
	// An obligation that the caller cannot fulfil is this model's deny.
	abac.Name: {
		file: "policy.yaml",
		text: `abac:
  namespaces: [{name: example.com}]
  attributes: [{namespace: example.com, name: n, rule: HIERARCHY, values: [a, b]}]
  subject_mappings:
%s  obligations:
%s`,
		allows: []string{`  - {name: m%[4]d, value: "https://example.com/attr/n/value/%[3]s", actions: [%[2]s], when: [{all: [{selector: .userName, not_in: [%[1]s]}]}]}`},
		denies: []string{`  - {namespace: example.com, name: o%[4]d, values: [{value: v, triggers: [{action: %[2]s, value: "https://example.com/attr/n/value/%[3]s"}]}]}`},
		named:  `  - {namespace: example.com, name: o, values: [{value: v, triggers: [{action: read, value: "https://example.com/attr/n/value/a", client_id: "%s"}]}]}`,
		resource: func(thing string) model.Resource {
			return abac.ValuesResource([]string{"https://example.com/attr/n/value/" + thing})
		},
	},
	iam.Name: {
		file: "policy.yaml",
		text: `iam:
  accounts: [{id: x}]
  principals: [{id: "user:kim", account: x, policies: [p]}, {id: "user:\u017caneta", account: x, policies: [p]}]
  policies:
  - name: p
    document:
      Statement:
%s%s`,
		allows: []string{`      - {Effect: Allow, Action: %[2]s, Resource: "frn:x:s:%[3]s"}`, `      - {Effect: Allow, Action: "*", Resource: "frn:x:s:%[3]s"}`},
		denies: []string{
			`      - {Effect: Deny, Action: %[2]s, Resource: "frn:x:s:%[3]s"}`,
			`      - {Effect: Deny, Action: %[2]s, Resource: "*", Condition: {StringEquals: {who: %[1]s}}}`,
			`      - {Effect: Deny, Action: %[2]s, Resource: "*", Condition: {StringNotEquals: {who: %[1]s}}}`,
		},
		named:    `      - {Effect: Deny, Action: "*", Resource: "*", Condition: {StringEquals: {who: "%s"}}}`,
		resource: func(thing string) model.Resource { return iam.Resource("frn:x:s:" + thing) },
	},
	relations.Name: {
		file: "policy.yaml",
		text: `relations:
  model: |
    model
      schema 1.1
    type user
    type doc
      relations
        define blocked: [user]
        define write: [user, user:*] but not blocked
        define read: ([user, user:*] or write) but not blocked
  tuples:
%s%s`,
		allows:   []string{`  - "doc:%[3]s#%[2]s@user:%[1]s"`, `  - "doc:%[3]s#%[2]s@user:*"`},
		denies:   []string{`  - "doc:%[3]s#blocked@user:%[1]s"`},
		named:    `  - "doc:a#blocked@user:%s"`,
		resource: func(thing string) model.Resource { return relations.Resource("doc:" + thing) },
	},
	apps.Name: {
		file: "policy.yaml",
		text: `apps:
  tenants:
  - name: t
    resource_types: [{name: doc, actions: [read, write]}]
    applications: [{name: app}]
    resources: [{name: a, type: doc, application: app}, {name: b, type: doc, application: app}]
    subjects: [{id: "user:kim"}, {id: "user:\u017caneta"}]
    policies:
%s%s`,
		allows: []string{`    - {name: p%[4]d, effect: ALLOW, actions: [%[2]s], resources: [%[3]s], everyone: true}`},
		denies: []string{
			`    - {name: p%[4]d, effect: DENY, priority: %[4]d0, actions: [%[2]s], resources: [%[3]s], everyone: true}`,
			`    - {name: p%[4]d, effect: DENY, actions: [%[2]s], tenant_wide: true, everyone: true, condition: 'subject.id == "%[1]s"'}`,
		},
		named: `    - {name: named, effect: DENY, actions: [read], tenant_wide: true, everyone: true, condition: 'subject.id == "%s"'}`,
		resource: func(thing string) model.Resource {
			return apps.ResourceOf(&posternv1.AppResource{Tenant: "t", Name: thing})
		},
	},
}

// drawLines returns different lines, numbered from first.
func drawLines(t *rapid.T, templates []string, first int) []string {
	lines := map[string]bool{}
	for i := range rapid.IntRange(1, 4).Draw(t, "count") {
		draw := func(from []string) string { return rapid.SampledFrom(from).Draw(t, "") }
		lines[fmt.Sprintf(draw(templates)+"\n", draw(users), draw(actions), draw(things), first+i)] = true
	}
	return slices.Sorted(maps.Keys(lines))
}

func (c modelCase) policy(allows, denies []string) string {
	return fmt.Sprintf(c.text, strings.Join(allows, ""), strings.Join(denies, ""))
}

// allowed returns the questions that a policy allows, and its warnings.
func (c modelCase) allowed(t *rapid.T, text string) (questions []string, warnings source.Problems, err error) {
	folder, err := bundle.Sort([]source.File{{Name: c.file, Data: []byte(text)}})
	if err != nil {
		return nil, nil, err
	}
	policy, warnings, err := snapshot.Compile(folder, snapshot.Options{})
	if err != nil {
		return nil, nil, err
	}
	for _, user := range users {
		context := &structpb.Struct{Fields: map[string]*structpb.Value{"who": structpb.NewStringValue(user)}}
		for _, action := range actions {
			for _, thing := range things {
				item := engine.Ask(engine.Principal("user:"+user), model.Question{Action: action, Context: context}, c.resource(thing))
				result, err := engine.Offline(policy).Decide(t.Context(), &engine.Call{Items: []engine.Item{item}})
				if err != nil {
					t.Fatal(err)
				}
				if result.Decisions[0].Allowed {
					questions = append(questions, user+" "+action+" "+thing)
				}
			}
		}
	}
	return questions, warnings, nil
}

func isSubset(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(question string) bool { return !slices.Contains(whole, question) })
}

func TestAddingADenyNeverGrants(t *testing.T) {
	t.Parallel()
	for _, definition := range models.All {
		t.Run(definition.Name, func(t *testing.T) {
			t.Parallel()
			c, revoked := modelCases[definition.Name], 0
			rapid.Check(t, func(t *rapid.T) {
				allows, denies := drawLines(t, c.allows, 0), drawLines(t, c.denies, 4)
				before, _, errBefore := c.allowed(t, c.policy(allows, denies[1:]))
				after, _, err := c.allowed(t, c.policy(allows, denies))
				if errBefore != nil || err != nil || !isSubset(after, before) {
					t.Fatalf("%q (%v) became %q (%v) with %s in\n%s", before, errBefore, after, err, denies[0], c.policy(allows, denies))
				}
				revoked += len(before) - len(after)
			})
			if revoked == 0 {
				t.Error("no deny had any effect")
			}
		})
	}
}

func replacing(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }

func encodedAs(as encoding.Encoding) func(string) string {
	return func(text string) string {
		encoded, _ := encoding.ReplaceUnsupported(as.NewEncoder()).String(text)
		return encoded
	}
}

// asTable writes rules under a header, with each row's cells taken from these places; -1 is an id.
func asTable(header string, places ...int) func(string) string {
	return func(text string) string {
		rows := []string{header}
		for line := range strings.Lines(text) {
			cells, row := append(strings.Split(strings.TrimSpace(line), ", "), "NULL", "NULL", "NULL"), []string(nil)
			for _, place := range places {
				row = append(row, append([]string{"7"}, cells...)[place+1])
			}
			rows = append(rows, strings.Join(row, ", "))
		}
		return strings.Join(rows, "\n") + "\n"
	}
}

var (
	// respellings holds ways to write the same policy, by the file's name. At most one from each list is applied, in order.
	respellings = map[string][][]func(string) string{
		"rules.csv": {
			{replacing("user:", ""), replacing("role:", ""), replacing("user:", "User: ", "deny", "Deny # why")},
			{
				asTable("ptype, subject, action, resource, dimensions, effect", 0, 1, 3, 2, 4, 5),
				asTable("id, ptype, v0, v1, v2, v3, v4", -1, 0, 1, 2, 3, 4, 5), asTable("eft, act, sub, obj, dims, ptype", 5, 3, 1, 2, 4, 0),
			},
			{replacing(", ", ";"), replacing(", ", "\t")},
		},
		"policy.yaml": {
			{replacing("Deny", "deny", "DENY", "Deny"), replacing("Condition", "condition", "everyone", "Everyone"), replacing("StringNotEquals", "stringNotEquals")},
			{replacing(`"`, ""), replacing(`"`, "'"), replacing(`"`, "”"), replacing(": ", ":\u00a0"), replacing("}\n", "} # why\n")},
		},
	}
	savings = [][]func(string) string{
		{replacing("\n", "\r\n")},
		{encodedAs(unicode.UTF8BOM), encodedAs(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)), encodedAs(charmap.Windows1250)},
	}
)

// respell leaves out half of the lists, since one change that is refused would hide what the others do.
func respell(t *rapid.T, text string, lists [][]func(string) string) string {
	for _, ways := range lists {
		if rapid.Bool().Draw(t, "changed") {
			text = ways[rapid.IntRange(0, len(ways)-1).Draw(t, "way")](text)
		}
	}
	return text
}

// checkRespellings returns how many respellings of a random policy loaded quietly, and so were compared with it.
func checkRespellings(t *rapid.T, c modelCase) (compared int) {
	text := c.policy(drawLines(t, c.allows, 0), drawLines(t, c.denies, 4))
	want, known, err := c.allowed(t, text)
	if err != nil || len(known) > 0 {
		t.Fatal(err, known)
	}
	compare := func(c modelCase, text string) {
		got, warnings, err := c.allowed(t, text)
		if err != nil || len(warnings) > 0 {
			return
		}
		compared++
		if !isSubset(got, want) {
			t.Fatalf("got %q, where the clean file allows %q, from\n%s", got, want, text)
		}
	}
	// A combination seldom loads without a warning, so each way is also tried alone.
	for _, way := range slices.Concat(slices.Concat(respellings[c.file], savings)...) {
		compare(c, way(text))
	}
	text = respell(t, text, respellings[c.file])
	if rapid.Bool().Draw(t, "in a ConfigMap") {
		text = fmt.Sprintf("apiVersion: v1\nkind: ConfigMap\ndata:\n  %s: |\n    %s", c.file, strings.ReplaceAll(text, "\n", "\n    "))
		c.file = "manifest.yaml"
	}
	compare(c, respell(t, text, savings))
	return compared
}

func TestNoRespellingAllowsQuietly(t *testing.T) {
	t.Parallel()
	for _, definition := range models.All {
		t.Run(definition.Name, func(t *testing.T) {
			t.Parallel()
			compared := 0
			rapid.Check(t, func(t *rapid.T) { compared += checkRespellings(t, modelCases[definition.Name]) })
			if compared == 0 {
				t.Error("no respelling loaded without a warning")
			}
		})
	}
}

func TestADenyThatWasNeverFilledInIsRefused(t *testing.T) {
	t.Parallel()
	for _, definition := range models.All {
		t.Run(definition.Name, func(t *testing.T) {
			t.Parallel()
			c := modelCases[definition.Name]
			rapid.Check(t, func(t *rapid.T) {
				allows, denies := drawLines(t, c.allows, 0), drawLines(t, c.denies, 4)
				unfilled := rapid.SampledFrom([]string{"${WHO}", "{{ .Values.who }}", "$(WHO)", "<%= who %>", "__WHO__", "a-$WHO"}).Draw(t, "placeholder")
				for _, name := range []string{"lee", unfilled} {
					text := c.policy(allows, append(denies, fmt.Sprintf(c.named+"\n", name)))
					if _, _, err := c.allowed(t, text); (err != nil) != (name == unfilled) {
						t.Fatalf("got %v from\n%s", err, text)
					}
				}
			})
		})
	}
}
