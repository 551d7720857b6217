package iam_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

var (
	subjects    = []string{"user:a", "user:b", "client:a", "user:unlisted"}
	policyNames = []string{"p", "q", "r", "open"}
	singles     = []string{"frn:1:s:a", "frn:1:s:a/b", "frn:1:t:a/b/a", "frn:2:s:a/a", "frn:2:t:b", "frn:3:s:a/b"}
)

func one[T any](t *rapid.T, options ...T) T { return rapid.SampledFrom(options).Draw(t, "one") }

func some(t *rapid.T, least int, options ...string) []string {
	return rapid.SliceOfNDistinct(rapid.SampledFrom(options), least, 2, rapid.ID).Draw(t, "some")
}

func drawStatement(t *rapid.T, effect string, shared bool) plainStatement {
	s := plainStatement{Effect: effect, Action: some(t, 1, "x:Read", "x:*", "audit:Event:*", "audit:*", "y:Read", "*")}
	if shared {
		s.Principal = some(t, 1, "user:a", "client:a", "account:1", "account:2", "*")
	} else {
		s.Resource = append(some(t, 1, patterns...), one(t, "*", singles[0]))
	}
	if one(t, false, false, true) {
		s.Condition = map[string]map[string][]string{}
		for _, operator := range some(t, 1, "StringEquals", "StringNotEquals", "StringLike", "Bool", "Unknown") {
			s.Condition[operator] = map[string][]string{one(t, "myKey", "dotid:myKey", "my_key"): some(t, 1, "eu", "e*", "true", "7")}
		}
	}
	return s
}

func drawDocument(t *rapid.T, shared bool) *structpb.Value {
	statements := make([]plainStatement, one(t, 1, 2, 3))
	for i := range statements {
		statements[i] = drawStatement(t, one(t, "Allow", "Allow", "Allow", "Deny"), shared)
	}
	return pasted(statements...)
}

func drawSection(t *rapid.T) *posternv1.Iam {
	section := &posternv1.Iam{Policies: []*posternv1.Iam_Policy{
		{Name: "open", Document: pasted(plainStatement{Effect: "Allow", Action: []string{"*"}, Resource: []string{"*"}})},
	}}
	for _, name := range policyNames[:3] {
		section.Policies = append(section.Policies, &posternv1.Iam_Policy{Name: name, Document: drawDocument(t, false)})
	}
	for _, name := range []string{"m", "n"} {
		section.Organizations = append(section.Organizations, &posternv1.Iam_Organization{Id: name, Scps: one(t, []string{"open"}, some(t, 0, policyNames...))})
		section.Groups = append(section.Groups, &posternv1.Iam_Group{Name: name, Members: some(t, 0, subjects...)})
		section.PolicySets = append(section.PolicySets, &posternv1.Iam_PolicySet{Name: name, Policies: some(t, 0, policyNames...)})
	}
	for _, id := range []string{"1", "2", "3"} {
		account := &posternv1.Iam_Account{Id: id, Organization: one(t, "m", "m", "n", ""), Scps: one(t, nil, nil, some(t, 1, policyNames...))}
		section.Accounts = append(section.Accounts, account)
		for _, group := range some(t, 0, "m", "n") {
			section.Permissions = append(section.Permissions, &posternv1.Iam_Permission{Group: group, Account: id, PolicySet: one(t, "m", "n")})
		}
		for _, namespace := range some(t, 1, "audit", "x") {
			if account.GetOrganization() != "" {
				section.Delegations = append(section.Delegations, &posternv1.Iam_Delegation{Organization: account.GetOrganization(), Account: id, Namespace: namespace})
			}
		}
	}
	for _, id := range subjects[:3] {
		principal := &posternv1.Iam_Principal{
			Id: id, Account: one(t, "1", "2", "3", ""), Policies: some(t, 0, policyNames...),
			Boundary: one(t, "", "", "p", "open"), Inline: one(t, nil, drawDocument(t, false)),
		}
		principal.Root = principal.GetAccount() != "" && strings.HasPrefix(id, "user:") && one(t, true, false)
		if principal.GetAccount() != "" {
			principal.Scope = one(t, "", "", "organization")
			if !principal.GetRoot() {
				principal.Scope = one(t, principal.GetScope(), principal.GetScope(), "account")
			}
		}
		section.Principals = append(section.Principals, principal)
	}
	for _, resource := range some(t, 0, singles...) {
		section.ResourcePolicies = append(section.ResourcePolicies, &posternv1.Iam_ResourcePolicy{Resource: resource, Document: drawDocument(t, true)})
	}
	return section
}

// ask draws questions about each subject.
func ask(t *rapid.T, visit func(subject string, question request)) {
	contexts := []*structpb.Struct{contextOf(t, ""), contextOf(t, "myKey: eu"), contextOf(t, "my_key: true"), contextOf(t, "myKey: 7, my_key: eu")}
	for _, subject := range subjects {
		for range 6 {
			visit(subject, request{
				Action:    one(t, "x:Read", "x:Write", "audit:Event:Read", "y:Read"),
				Resource:  one(t, one(t, patterns...), one(t, singles...)),
				Context:   one(t, contexts...),
				Delegable: one(t, nil, []string{"x"}),
				Explain:   true,
			})
		}
	}
}

func TestDecisionsAgreeWithTheReference(t *testing.T) {
	t.Parallel()
	seen := map[decision.Code]bool{}
	rapid.Check(t, func(t *rapid.T) {
		section := drawSection(t)
		policy, evaluators := build(t, proto.CloneOf(section)), map[string]model.Evaluator{}
		ask(t, func(subject string, question request) {
			key := fmt.Sprint(subject, question.Delegable)
			if evaluators[key] == nil {
				evaluators[key] = question.prepare(policy, subject)
			}
			got, want := question.ask(evaluators[key]), reference{section, question, subject}.decide()
			allows := slices.Contains([]decision.Code{decision.Allowed, decision.DelegatedAdmin, decision.RootUserBypass, decision.ResourcePolicyAllow}, want)
			seen[want] = true
			if got.Code != want || got.Allowed != allows {
				t.Fatalf("%s %+v: got %+v, want %s", subject, question, got, want)
			}
			question.Explain, got.Path, got.Nearest = false, nil, nil
			if diff := cmp.Diff(got, decide(policy, subject, question)); diff != "" {
				t.Fatalf("a fresh evaluator, without an explanation, differs:\n%s", diff)
			}
		})
	})
	if len(seen) != 9 {
		t.Errorf("the questions reached only %v", seen)
	}
}

func TestAddingADenyNeverGrants(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		section := drawSection(t)
		before := build(t, proto.CloneOf(section))
		var document **structpb.Value
		where := one(t, "policy", "inline", "resource")
		switch where {
		case "policy":
			document = &one(t, section.GetPolicies()...).Document
		case "inline":
			document = &one(t, section.GetPrincipals()...).Inline
		default:
			section.ResourcePolicies = append(section.ResourcePolicies, &posternv1.Iam_ResourcePolicy{Resource: "frn:1:s:b"})
			document = &section.GetResourcePolicies()[0].Document
		}
		statements := statementsOf(*document)
		*document = pasted(slices.Insert(statements, one(t, 0, len(statements)), drawStatement(t, "Deny", where == "resource"))...)
		section.ResourcePolicies = slices.DeleteFunc(section.GetResourcePolicies(), func(p *posternv1.Iam_ResourcePolicy) bool { return p.GetDocument() == nil })
		after := build(t, section)
		ask(t, func(subject string, question request) {
			if decide(after, subject, question).Allowed && !decide(before, subject, question).Allowed {
				t.Fatalf("%s gained %+v", subject, question)
			}
		})
	})
}

func TestIncrementalEqualsBuiltAtOnce(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		first, second := drawSection(t), drawSection(t)
		start, err := catalog.Empty.Apply(draftsOf(proto.CloneOf(first)), nil)
		if err != nil {
			t.Fatal(err)
		}
		puts := draftsOf(proto.CloneOf(second))
		var deletes []catalog.ID
		for _, change := range start.Changes {
			if !slices.ContainsFunc(puts, func(put catalog.Draft) bool {
				return put.Kind == change.Kind && put.Kind.Check(put.Message).Key == change.Key
			}) {
				deletes = append(deletes, catalog.ID{Kind: change.Kind.Name, Key: change.Key})
			}
		}
		step, err := start.Catalog.Apply(puts, deletes)
		if err != nil {
			t.Fatal(err)
		}
		old := apply(iam.Definition.Empty, start.Changes...)
		changed := apply(old, rapid.Permutation(step.Changes).Draw(t, "order")...)
		wantSameAnswers(t, old, build(t, first))
		wantSameAnswers(t, changed, build(t, second))
	})
}

func wantSameAnswers(t *rapid.T, got, want model.Policy) {
	for _, subject := range subjects {
		for _, resource := range slices.Concat(singles, []string{"frn:*:*:**", "frn:1:*:a/**", "frn:*:s:*/b"}) {
			for _, action := range []string{"x:Read", "audit:Event:Read"} {
				question := request{Action: action, Resource: resource, Explain: true}
				if a, b := decide(got, subject, question), decide(want, subject, question); !reflect.DeepEqual(a, b) {
					t.Fatalf("%s %+v: got %+v, want %+v", subject, question, a, b)
				}
			}
		}
	}
}
