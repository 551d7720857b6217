package abac_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func nthValue(i int) string {
	return fmt.Sprintf("https://example.com/attr/a%d/value/v%d", i/10, i%10)
}

func inGroup(i int) *posternv1.Condition {
	return &posternv1.Condition{Selector: ".groups[]", In: []string{fmt.Sprint("group-", i, ".")}}
}

// sized returns a policy with a mapping for each value, and ten values to an attribute.
func sized(mappings int, condition func(int) *posternv1.Condition) *posternv1.Abac {
	section := &posternv1.Abac{Namespaces: []*posternv1.Namespace{{Name: "example.com"}}}
	for i := range mappings {
		if i%10 == 0 {
			section.Attributes = append(section.Attributes, &posternv1.Attribute{
				Namespace: "example.com", Name: fmt.Sprint("a", i/10), Rule: []string{"ANY_OF", "ALL_OF", "HIERARCHY"}[i/10%3],
				Values: []string{"v0", "v1", "v2", "v3", "v4", "v5", "v6", "v7", "v8", "v9"},
			})
		}
		section.SubjectMappings = append(section.SubjectMappings, &posternv1.SubjectMapping{
			Name: fmt.Sprint("m", i), Value: nthValue(i), Actions: []string{"read"}, When: allOf(condition(i)),
		})
	}
	return section
}

func member(b *testing.B, groups ...any) model.Subject {
	b.Helper()
	properties, err := structpb.NewStruct(map[string]any{"groups": groups})
	if err != nil {
		b.Fatal(err)
	}
	return model.Subject{Principal: "user:alice", Properties: []*structpb.Struct{properties}}
}

// varied returns a function that asks the next of 1,000 questions, half of them allowed, with a fresh subject.
func varied(b *testing.B, mappings int) func() {
	b.Helper()
	policy := build(b, sized(mappings, inGroup))
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // The questions must repeat from run to run.
	subjects, values := make([]model.Subject, 1000), make([][]string, 1000)
	for i := range subjects {
		n := random.IntN(mappings)
		subjects[i], values[i] = member(b, "staff", fmt.Sprint("group-", n+i%2*10, ".")), []string{nthValue(n)}
	}
	i := 0
	return func() {
		i = (i + 1) % len(subjects)
		if d := decide(policy, chainOf(subjects[i]), request{Action: "read", Values: values[i]}); d.Allowed != (i%2 == 0) {
			b.Fatalf("question %d: got %+v", i, d)
		}
	}
}

func BenchmarkDecideIsFlatInMappings(b *testing.B) {
	testkit.AtMost(b, "10k/100", testkit.Ratio(varied(b, 10_000), varied(b, 100)), 2)
}

func BenchmarkApplyIsFlatInMappings(b *testing.B) {
	rewrite := func(mappings int) func() {
		section := sized(mappings, inGroup)
		policy, i := build(b, section), 0
		return func() {
			i = (i + 1) % mappings
			policy = apply(policy, catalog.Change{Before: section.GetSubjectMappings()[i], After: section.GetSubjectMappings()[i]})
		}
	}
	// The maps are one or two levels deeper; a copy of the policy would cost 100 times as much.
	testkit.AtMost(b, "10k/100", testkit.Ratio(rewrite(10_000), rewrite(100)), 5)
}

// If each mapping read every claim, ten times the groups would cost ten times as much.
func BenchmarkEntitlementsAddClaimsToMappings(b *testing.B) {
	text := func(i int) any { return fmt.Sprint("other-", i, ".") }
	for _, tt := range []struct {
		name      string
		condition func(int) *posternv1.Condition
		group     func(int) any
	}{
		{"in", inGroup, text},
		{"in_contains", func(i int) *posternv1.Condition {
			return &posternv1.Condition{Selector: ".groups[]", InContains: []string{fmt.Sprint("other-", i, "!")}}
		}, text},
		{"distinct selectors", func(i int) *posternv1.Condition {
			return &posternv1.Condition{Selector: fmt.Sprint(".groups[].key", i), In: []string{"x"}}
		}, func(i int) any { return map[string]any{"name": text(i)} }},
	} {
		b.Run(tt.name, func(b *testing.B) {
			policy := build(b, sized(10_000, tt.condition))
			list := func(count int) func() {
				groups := make([]any, count)
				for i := range groups {
					groups[i] = tt.group(i)
				}
				s := member(b, groups...)
				return func() { entitlements(policy, s, true) }
			}
			testkit.AtMost(b, "1000/100-groups", testkit.Ratio(list(1000), list(100)), 3)
		})
	}
}

func BenchmarkDecide(b *testing.B) {
	b.Run("fresh subject", func(b *testing.B) {
		next := varied(b, 10_000)
		b.ReportAllocs()
		for b.Loop() {
			next()
		}
	})
	b.Run("1000 denials", func(b *testing.B) {
		policy, s := build(b, sized(10_000, inGroup)), member(b, "staff")
		values := make([]string, 1000)
		for i := range values {
			values[i] = nthValue(i * 7)
		}
		b.ReportAllocs()
		for b.Loop() {
			subjects := chainOf(s)
			for i := range values {
				decide(policy, subjects, request{Action: "read", Values: values[i : i+1]})
			}
		}
	})
}
