package apps_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var noon = time.Date(2026, time.March, 2, 12, 0, 0, 0, time.UTC)

func read(text string) (catalog.Result, error) {
	drafts, err := bundle.Decode([]source.File{{Name: "p.yaml", Data: []byte(text)}})
	if err != nil {
		return catalog.Result{}, err
	}
	return catalog.Empty.Apply(drafts, nil)
}

func load(tb testing.TB, text string) model.Policy {
	tb.Helper()
	result, err := read(text)
	if err != nil {
		tb.Fatal(err)
	}
	return apply(apps.Definition.Empty, result.Changes...)
}

func apply(policy model.Policy, changes ...catalog.Change) model.Policy {
	return policy.Apply(model.Update{Changes: changes})
}

// acme returns a bundle in which the tenant acme has two applications, and the further lists given.
func acme(lists ...string) string {
	return `apps:
  tenants:
  - name: acme
    resource_types: [{name: page, actions: [read, edit, print]}, {name: comment}, {name: bill}]
    applications: [{name: wiki, open_types: [comment]}, {name: ledger}]
    resources:
    - {name: home, type: page, application: wiki, attributes: {owner: alice, size: 3}}
    - {name: faq, type: page, application: wiki}
    - {name: march, type: bill, application: ledger}
    - {name: april, type: bill, application: ledger}
    ` + strings.Join(lists, "\n    ")
}

// object reads JSON, in which single quotes stand for double ones.
func object(tb testing.TB, text string) *structpb.Struct {
	tb.Helper()
	parsed := new(structpb.Struct)
	if err := protojson.Unmarshal([]byte(strings.ReplaceAll(text, "'", `"`)), parsed); err != nil {
		tb.Fatal(err)
	}
	return parsed
}

// request is a question with its subject and resource.
type request struct {
	model.Question

	subject  model.Subject
	resource model.Resource
}

func newRequest(tenant, principal, action, name, resourceType string) request {
	resource := apps.ResourceOf(&posternv1.AppResource{Tenant: tenant, Name: name, Type: resourceType})
	return request{model.Question{Action: action, Now: noon}, model.Subject{Principal: principal}, resource}
}

// parseRequest reads "principal action name [type]", in the tenant acme at noon.
func parseRequest(text string) request {
	words := append(strings.Split(text, " "), "")
	return newRequest("acme", words[0], words[1], words[2], words[3])
}

func (r request) decide(policy model.Policy) decision.Decision {
	return policy.Prepare(&r.subject).Decide(&r.Question, &r.resource)
}

// list returns the candidates above after in the list of "resources", "actions" or "users".
func (r request) list(t rapid.TB, policy model.Policy, what, after string) (names []string) {
	t.Helper()
	var (
		walk model.Walk
		err  error
	)
	//nolint:forcetypeassert // The model must be able to list all three.
	switch what {
	case "resources":
		walk, err = policy.Prepare(&r.subject).(model.ResourceLister).ListResources(&r.Question, &r.resource, true)
	case "actions":
		walk, err = policy.Prepare(&r.subject).(model.ActionLister).ListActions(&r.Question, &r.resource)
	default:
		walk, _, err = policy.(model.SubjectLister).ListSubjects(context.Background(), &r.Question, &r.resource, "user")
	}
	if err == nil {
		_, err = walk(after, func(candidate model.Candidate) bool {
			names = append(names, candidate.Name)
			return true
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	return names
}

// summary is a decision's code, rule and access path.
func summary(answer decision.Decision) string {
	if answer.Allowed != (answer.Code == decision.Allowed) {
		return "an answer at odds with its code"
	}
	return strings.TrimSpace(strings.Join([]string{string(answer.Code), answer.Rule, answer.Access}, " "))
}

// answers are the summaries that questions in the tenant acme should get.
type answers map[string]string

func (want answers) check(t *testing.T, policy model.Policy, now time.Time) {
	t.Helper()
	for text, answer := range want {
		question := parseRequest(text)
		question.Now = now
		if got := summary(question.decide(policy)); got != answer {
			t.Errorf("%s: got %s, want %s", text, got, answer)
		}
	}
}
