package apps_test

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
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

func load(tb testing.TB, text string) *apps.Policy {
	tb.Helper()
	result, err := read(text)
	if err != nil {
		tb.Fatal(err)
	}
	return new(apps.Policy{}.Apply(result.Changes))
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

// questionOf reads "principal action name [type]", about noon.
func questionOf(text string) (model.Subject, *apps.Question) {
	words := append(strings.Split(text, " "), "")
	return model.Subject{Principal: words[0]}, &apps.Question{Action: words[1], Resource: apps.Resource{Name: words[2], Type: words[3]}, Now: noon}
}

// summary is a decision's code, rule and access path.
func summary(verdict decision.Decision) string {
	if verdict.Allowed != (verdict.Code == decision.Allowed) {
		return "an answer at odds with its code"
	}
	return strings.TrimSpace(strings.Join([]string{string(verdict.Code), verdict.Rule, verdict.Access}, " "))
}

// answers are the summaries that questions in the tenant acme should get.
type answers map[string]string

func (want answers) check(t *testing.T, policy *apps.Policy, now time.Time) {
	t.Helper()
	for text, answer := range want {
		who, question := questionOf(text)
		question.Now = now
		if got := summary(policy.Subject("acme", who).Decide(question)); got != answer {
			t.Errorf("%s: got %s, want %s", text, got, answer)
		}
	}
}
