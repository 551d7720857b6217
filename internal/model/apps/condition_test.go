package apps_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// gated returns a policy in which the condition gates an ALLOW of read and a DENY of edit.
func gated(tb testing.TB, condition string) model.Policy {
	tb.Helper()
	changes := make([]catalog.Change, 0, 2)
	for effect, action := range map[string]string{"ALLOW": "read", "DENY": "edit"} {
		policy := &posternv1.Apps_Policy{
			Tenant: "acme", Name: effect, Effect: effect, Actions: []string{action}, TenantWide: true, Everyone: true, Condition: &condition,
		}
		if errs := apps.PolicyKind.Check(policy).Errors; len(errs) > 0 {
			tb.Fatal(errs)
		}
		changes = append(changes, catalog.Change{After: policy})
	}
	return apply(load(tb, acme(`subjects: [{id: "user:alice", roles: [writer, old], groups: [g], attributes: {team: stored, level: 2, zone: Asia/Tokyo, owner: null}}]`,
		`roles: [{name: writer}, {name: admin}, {name: old, deleted: true}]`, `groups: [{name: g, roles: [admin, writer]}]`)), changes...)
}

// outcome returns "true", "false" or why the condition failed, and checks that an ALLOW and a DENY treat that as they should.
func outcome(tb testing.TB, policy model.Policy, context *structpb.Struct) string {
	tb.Helper()
	question := parseRequest("user:alice read home")
	question.subject.Roles, question.subject.Given = []string{"from-token"}, object(tb, "{'level': 7, 'team': null}")
	question.resource.Attributes, question.ActionAttributes = object(tb, "{'size': 4.5, 'tags': ['a', 'b'], 'editor': null}"), object(tb, "{'soft': true}")
	question.Context = context
	evaluator := policy.Prepare(&question.subject)
	allow := evaluator.Decide(&question.Question, &question.resource)
	question.Action = "edit"
	denied := evaluator.Decide(&question.Question, &question.resource).Code == decision.ExplicitDeny
	if denied != (allow.Allowed || allow.Detail != "") {
		tb.Errorf("the ALLOW gave %+v, but the DENY applied: %t", allow, denied)
	}
	if allow.Detail != "" {
		return allow.Detail
	}
	return strconv.FormatBool(allow.Allowed)
}

func TestConditions(t *testing.T) {
	t.Parallel()
	context := object(t, "{'amount': 100, 'ip': '10.1.2.3', 'zone': '../etc', 'at': '2026-03-02T11:00:00Z', 'by': {'a': [1, 2]}}")
	for condition, want := range map[string]string{
		`subject.type == "user" && subject.id == "alice"`:                                      "true",
		`subject.roles == ["admin", "writer"]`:                                                 "true",
		`subject.attributes.team == "stored"`:                                                  "true",
		`subject.attributes.level == 7`:                                                        "true",
		`resource.type == "page" && resource.id == "home"`:                                     "true",
		`resource.attributes.owner == subject.id && resource.attributes.size == 4.5`:           "true",
		`action.attributes.soft && action.name in ["read", "edit"]`:                            "true",
		`context.amount > 99 && context.amount in [1, 100] && size(subject.id) < 5.5`:          "true",
		`context.amount > 100`:                                                                 "false",
		`has(context.missing) && context.missing`:                                              "false",
		`context.by["a"][1] == 2 && context.by[resource.attributes.tags[0]].size() == 2`:       "true",
		`(context.amount > 1 ? context.by : {"a": []}).a.exists(n, n == 2)`:                    "true",
		`resource.attributes.tags.map(t, t + "!").filter(t, t != "a!") == ["b!"]`:              "true",
		`resource.attributes.tags.exists_one(subject, subject == "a")`:                         "true",
		`context.ip.matches("^10\\.") && matches(resource.id, "m")`:                            "true",
		`cidr("10.0.0.0/8").containsIP(context.ip)`:                                            "true",
		`now - timestamp(context.at) == duration("1h")`:                                        "true",
		`now.getHours("Europe/Paris") == 13 && now.getMinutes("+05:30") == 30`:                 "true",
		`now.getHours(subject.attributes.zone) == 21 && now.getDayOfWeek("Pacific/Apia") == 2`: "true",
		`now.getHours(context.zone) > 0`:                                                       "is no time zone",
		`context.missing > 1`:                                                                  "no such key: missing",
		`resource.attributes.editor == subject.attributes.owner`:                               "no such key: editor",
		`context.ip > 1`:               "no such overload",
		`context.amount.matches("1")`:  "no such overload",
		`context.amount`:               "a value of type double, not true or false",
		`int(context.amount) / 0 == 1`: "division by zero",
	} {
		if got := outcome(t, gated(t, condition), context); !strings.HasSuffix(got, want) && (want == "true" || want == "false" || !strings.Contains(got, want)) {
			t.Errorf("%s: got %s, want %s", condition, got, want)
		}
	}
}

// largeContext returns a context with a long text, a list of n numbers, an object of n members, and a list that holds the text.
func largeContext(n int) *structpb.Struct {
	list, members := new(structpb.ListValue), map[string]*structpb.Value{}
	for i := range n {
		list.Values = append(list.Values, structpb.NewNumberValue(float64(i)))
		members[fmt.Sprint("m", i)] = structpb.NewBoolValue(true)
	}
	text := structpb.NewStringValue(strings.Repeat("a", 100*n))
	return &structpb.Struct{Fields: map[string]*structpb.Value{
		"text": text, "list": structpb.NewListValue(list), "object": structpb.NewStructValue(&structpb.Struct{Fields: members}),
		"boxed": structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{text}}),
	}}
}

// costly lists conditions that hold for bulky(10), and are past the budget for bulky(1000).
var costly = []string{
	`context.list.all(a, context.list.all(b, true))`,
	`context.list.all(a, context.object.all(b, true))`,
	`context.list.all(a, a in context.list)`,
	`context.list.all(a, context.list == context.list)`,
	`context.list.all(a, context.object == context.object)`,
	`context.list.all(a, context.boxed == context.boxed)`,
	`context.list.all(a, size(context.text) > 0)`,
	`context.list.all(a, !context.text.contains("b"))`,
	`context.list.all(a, context.object[context.text] || true)`,
	`context.list.all(a, now.getHours(context.text) > 0 || true)`,
	`!context.text.matches("(a|b){100}c")`,
	`[context.text].map(s, s + s).map(s, s + s).map(s, s + s).map(s, s + s).size() == 1`,
	`[context.list].map(l, [l, l, l, l]).map(l, [l, l, l, l]).map(l, [l, l, l, l]).size() == 1`,
	`context.list.all(a, context.list.all(b, true)) || true`,
}

func TestBudgetBoundsEveryKindOfWork(t *testing.T) {
	t.Parallel()
	small, large := largeContext(10), largeContext(1000)
	for _, condition := range costly {
		policy := gated(t, condition)
		if got := outcome(t, policy, small); got != "true" {
			t.Errorf("%s, on little: %s", condition, got)
		}
		if got := outcome(t, policy, large); !strings.Contains(got, "past its cost budget") {
			t.Errorf("%s, on much: %s", condition, got)
		}
	}
	if got := outcome(t, gated(t, `context.list.map(n, n * 2.0).exists(n, n >= 1998)`), large); got != "true" {
		t.Errorf("linear work on a thousand members: %s", got)
	}
}

var refusedConditions = map[string]string{
	" \n":                                 "the condition is empty",
	`subject.id = "a"`:                    "at 1:12 of the condition: Syntax error",
	`[1].map(a, {a: a}).size() > 0`:       "at 1:13 of the condition: the key in a map literal must be a constant",
	`true && subject.email == "a"`:        "at 1:16 of the condition: undeclared reference to 'subject.email'",
	`request.ip == "a"`:                   "; the variables are action.attributes, action.name, context, now,",
	`subject.id > 1`:                      "found no matching overload",
	`subject.id`:                          "gives a value of type string",
	`resource.id.matches("(")`:            "missing closing )",
	`resource.id.matches(context.p)`:      "must be a string in quotes",
	`now.getHours("Mars/Base") > 1`:       `"Mars/Base" is no time zone`,
	`now.getHours("Local") > 1`:           "is no time zone",
	`now.getHours("+25:00") > 1`:          "out of range",
	`now > timestamp("yesterday")`:        "invalid timestamp",
	`google.protobuf.BoolValue{} == true`: "cannot build a message",
	strings.Repeat("(", 100) + "true" + strings.Repeat(")", 100): "recursion",
	strings.Repeat("true || ", 3000) + "true":                    "longer than 16384 bytes",
}

func TestBadConditionsAreRefused(t *testing.T) {
	t.Parallel()
	for condition, want := range refusedConditions {
		policy := &posternv1.Apps_Policy{Tenant: "acme", Name: "p", Effect: "ALLOW", Condition: &condition}
		if errs := apps.PolicyKind.Check(policy).Errors; len(errs) != 1 || errs[0].Field != "condition" || !strings.Contains(errs[0].Message, want) {
			t.Errorf("%.50s: got %v, want %q", condition, errs, want)
		}
	}
}

func TestUncheckedConditionNeverAllows(t *testing.T) {
	t.Parallel()
	policy := apply(load(t, acme(`subjects: [{id: "user:alice"}]`)), catalog.Change{After: &posternv1.Apps_Policy{
		Tenant: "acme", Name: "p", Effect: "ALLOW", Actions: []string{"read"}, TenantWide: true, Everyone: true, Condition: new(""),
	}})
	answers{"user:alice read home": "NO_MATCH"}.check(t, policy, noon)
}

func FuzzCondition(f *testing.F) {
	for _, condition := range costly {
		f.Add(condition)
	}
	for condition := range refusedConditions {
		f.Add(condition)
	}
	context := largeContext(10)
	f.Fuzz(func(t *testing.T, condition string) {
		policy := &posternv1.Apps_Policy{Tenant: "acme", Name: "p", Effect: "ALLOW", Condition: &condition}
		if len(apps.PolicyKind.Check(policy).Errors) > 0 || strings.Contains(condition, "action") {
			return
		}
		if got := outcome(t, gated(t, condition), context); strings.Contains(got, "internal error") {
			t.Error(got)
		}
	})
}
