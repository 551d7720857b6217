package abac_test

import (
	"encoding/json"
	"regexp"
	"testing"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var shorthand = regexp.MustCompile(`@(\w+)/(\w+)`)

// expand turns each "@level/high" into the FQN of that value in example.com.
func expand(text string) string {
	return shorthand.ReplaceAllString(text, "https://example.com/attr/$1/value/$2")
}

func fqns(short ...string) []string {
	expanded := make([]string, len(short))
	for i, text := range short {
		expanded[i] = expand(text)
	}
	return expanded
}

func parse[M proto.Message](tb testing.TB, text string, message M) M {
	tb.Helper()
	var tree any
	if err := yaml.Unmarshal([]byte(expand(text)), &tree); err != nil {
		tb.Fatal(err)
	}
	data, err := json.Marshal(tree)
	if err == nil {
		err = protojson.UnmarshalOptions{}.Unmarshal(data, message)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return message
}

// load builds a policy from the abac section of a bundle, in YAML.
func load(tb testing.TB, text string) *abac.Policy {
	tb.Helper()
	return build(tb, parse(tb, text, &posternv1.Abac{}))
}

func build(tb testing.TB, section *posternv1.Abac) *abac.Policy {
	tb.Helper()
	var changes []catalog.Change
	for _, kind := range abac.Kinds {
		for _, object := range kind.In(&posternv1.Bundle{Abac: section}) {
			if outline := kind.Check(object); len(outline.Errors) > 0 {
				tb.Fatalf("%s %s: %v", kind.Name, outline.Key, outline.Errors)
			}
			changes = append(changes, catalog.Change{After: object})
		}
	}
	return new(abac.Policy{}.Apply(changes))
}

// subject returns a subject with a property object for each YAML text.
func subject(tb testing.TB, principal string, properties ...string) claimant {
	tb.Helper()
	s := claimant{Principal: principal}
	for _, text := range properties {
		s.Properties = append(s.Properties, parse(tb, text, &structpb.Struct{}))
	}
	return s
}

// claimant is an entity with its property objects.
type claimant struct {
	Principal  string
	Properties []*structpb.Struct
}

func (c claimant) in(policy *abac.Policy) *abac.Holder {
	return policy.Subject(c.Principal, c.Properties...)
}

func holders(policy *abac.Policy, subjects ...claimant) []*abac.Holder {
	chain := make([]*abac.Holder, len(subjects))
	for i, s := range subjects {
		chain[i] = s.in(policy)
	}
	return chain
}

func allOf(conditions ...*posternv1.Condition) []*posternv1.ConditionGroup {
	return []*posternv1.ConditionGroup{{All: conditions}}
}
