package iam_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const questions = 1000

// sized gives each account a user, a group, a binding, a resource policy and
// ten policies, one for each service. A hundred accounts share an organization.
func sized(accounts int) *posternv1.Iam {
	section := &posternv1.Iam{Policies: []*posternv1.Iam_Policy{
		{Name: "rails", Document: pasted(plainStatement{Effect: "Allow", Action: []string{"*"}, Resource: []string{"*"}})},
	}}
	for i := range accounts {
		id, organization := fmt.Sprintf("%05d", i), fmt.Sprint("o", i/100)
		if i%100 == 0 {
			section.Organizations = append(section.Organizations, &posternv1.Iam_Organization{Id: organization, Scps: []string{"rails"}})
		}
		set := &posternv1.Iam_PolicySet{Name: id}
		for service := range 10 {
			name, actions := fmt.Sprint(id, "-", service), []string{fmt.Sprintf("s%d:*", service)}
			set.Policies = append(set.Policies, name)
			section.Policies = append(section.Policies, &posternv1.Iam_Policy{Name: name, Document: pasted(
				plainStatement{Effect: "Allow", Action: actions, Resource: []string{fmt.Sprintf("frn:%s:s%d:item/*", id, service)}},
				plainStatement{Effect: "Deny", Action: actions, Resource: []string{fmt.Sprintf("frn:%s:s%d:item/prod", id, service)}},
			)})
		}
		section.PolicySets = append(section.PolicySets, set)
		section.Accounts = append(section.Accounts, &posternv1.Iam_Account{Id: id, Organization: organization})
		section.Principals = append(section.Principals, &posternv1.Iam_Principal{Id: "user:" + id, Account: id})
		section.Groups = append(section.Groups, &posternv1.Iam_Group{Name: id, Members: []string{"user:" + id}})
		section.Permissions = append(section.Permissions, &posternv1.Iam_Permission{Group: id, Account: id, PolicySet: id})
		section.ResourcePolicies = append(section.ResourcePolicies, denyAll("frn:"+id+":s0:vault/key"))
	}
	return section
}

func denyAll(resource string) *posternv1.Iam_ResourcePolicy {
	return &posternv1.Iam_ResourcePolicy{Resource: resource, Document: pasted(plainStatement{Effect: "Deny", Action: []string{"*"}, Principal: []string{"*"}})}
}

// varied returns a function that asks the next question, as a call with one
// resource does: with a fresh subject. Half of the questions are allowed.
func varied(b *testing.B, accounts int) func() {
	b.Helper()
	current := snapshot.New(model.Settings{})
	current.Policies[iam.Name] = build(b, sized(accounts))
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // The questions must repeat from run to run.
	subjects, actions, resources := make([]string, questions), make([]string, questions), make([]model.Resource, questions)
	for i := range questions {
		account, service := random.IntN(accounts), random.IntN(10)
		subjects[i], actions[i] = fmt.Sprintf("user:%05d", account), fmt.Sprintf("s%d:Read", service)
		resources[i] = iam.Resource(fmt.Sprintf("frn:%05d:s%d:item/%s", account, service, []string{"test", "prod"}[i%2]))
	}
	i := 0
	return func() {
		i = (i + 1) % questions
		chain := []*model.Subject{directory.ResolveName(current.Directory, subjects[i])}
		if got := current.Decide(chain, &model.Question{Action: actions[i]}, &resources[i]); got.Allowed != (i%2 == 0) {
			b.Fatalf("question %d: got %+v", i, got)
		}
	}
}

func enforce(b *testing.B, rules int) func() {
	b.Helper()
	var text strings.Builder
	for i := range rules {
		fmt.Fprintf(&text, "p, role:r%d, docs.*, read, account=%d, allow\n", i, i)
	}
	policy, err := casbin.Parse([]source.File{{Name: "rules.csv", Data: []byte(text.String())}})
	if err != nil {
		b.Fatal(err)
	}
	subjects, requests := make([][]string, questions), make([]casbin.Request, questions)
	for i := range questions {
		n := strconv.Itoa(i * 7919 % rules)
		subjects[i] = []string{"user:" + n, "role:r" + n, "role:unknown"}
		requests[i] = casbin.Request{ResourceType: "docs.page", Action: "read", Dimensions: map[string]string{"account": n}}
	}
	i := 0
	return func() {
		i = (i + 1) % questions
		if !policy.Enforce(subjects[i], requests[i]).Allowed {
			b.Fatalf("request %d was denied", i)
		}
	}
}

func BenchmarkDecideIsFlatAndBeatsEnforce(b *testing.B) {
	large := varied(b, 10_000)
	// Both sizes take the same steps, so this ratio measures the processor's caches.
	testkit.AtMost(b, "10k/10-accounts", testkit.Ratio(large, varied(b, 10)), 3)
	testkit.AtMost(b, "iam/enforce", testkit.Ratio(large, enforce(b, 100_000)), 1)
}

func BenchmarkDecide(b *testing.B) {
	next := varied(b, 10_000)
	b.ReportAllocs()
	for b.Loop() {
		next()
	}
}

func BenchmarkWildcardsPassOverOtherResourcePolicies(b *testing.B) {
	among := func(count int) func() {
		section := sized(10)
		for i := range count {
			section.ResourcePolicies = append(section.ResourcePolicies, denyAll(fmt.Sprintf("frn:%05d:s0:vault/%d", i%2, i)))
		}
		evaluator := build(b, section).Prepare(&model.Subject{Principal: "user:00000"})
		return func() {
			for _, resource := range []string{"frn:00000:s0:item/**", "frn:00000:*:*/test", "frn:*:s1:**", "frn:00002:s0:*/*/**"} {
				request{Action: "s0:Read", Resource: resource}.ask(evaluator)
			}
		}
	}
	testkit.AtMost(b, "20k/20", testkit.Ratio(among(20_000), among(20)), 2)
}

func BenchmarkMatchingIsLinear(b *testing.B) {
	glob := func(size int) func() {
		pattern, text := strings.Repeat("*a", size/10)+"*"+strings.Repeat("a", size/10)+"b*", strings.Repeat("a", size)
		return func() { iam.MatchGlob(pattern, text) }
	}
	path := func(size int) func() {
		pattern, request := mustParse(b, "frn:1:s:"+strings.Repeat("*/", size)+"**"), mustParse(b, "frn:1:s:"+strings.Repeat("a/", size)+"b")
		return func() { pattern.Overlaps(request) }
	}
	testkit.AtMost(b, "glob-10x", testkit.Ratio(glob(100_000), glob(10_000)), 15)
	testkit.AtMost(b, "frn-10x", testkit.Ratio(path(1000), path(100)), 15)
}

func BenchmarkApplyIsFlatInAccounts(b *testing.B) {
	rewrite := func(accounts int) func() {
		result, err := catalog.Empty.Apply(draftsOf(sized(accounts)), nil)
		if err != nil {
			b.Fatal(err)
		}
		policy, i := apply(iam.Definition.Empty, result.Changes...), 0
		return func() {
			i = (i + 7919) % len(result.Changes)
			policy = apply(policy, catalog.Change{Before: result.Changes[i].After, After: result.Changes[i].After})
		}
	}
	// The maps are two levels deeper; a copy of the policy would cost 1,000 times as much.
	testkit.AtMost(b, "10k/10-accounts", testkit.Ratio(rewrite(10_000), rewrite(10)), 5)
}
