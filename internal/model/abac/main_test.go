package abac_test

import (
	"encoding/json"
	"regexp"
	"testing"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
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
func load(tb testing.TB, text string) model.Policy {
	tb.Helper()
	return build(tb, parse(tb, text, &posternv1.Abac{}))
}

func build(tb testing.TB, section *posternv1.Abac) model.Policy {
	tb.Helper()
	var changes []catalog.Change
	for _, kind := range abac.Kinds {
		for _, object := range kind.In(&posternv1.Bundle{Abac: section}) {
			if checked := kind.Check(object); len(checked.Errors) > 0 {
				tb.Fatalf("%s %s: %v", kind.Name, checked.Key, checked.Errors)
			}
			changes = append(changes, catalog.Change{After: object})
		}
	}
	return apply(abac.Definition.Empty, changes...)
}

func apply(policy model.Policy, changes ...catalog.Change) model.Policy {
	return policy.Apply(model.Update{Changes: changes})
}

// subject returns a subject with an object of claims for each YAML text.
func subject(tb testing.TB, principal string, properties ...string) model.Subject {
	tb.Helper()
	s := model.Subject{Principal: principal}
	for _, text := range properties {
		s.Properties = append(s.Properties, parse(tb, text, &structpb.Struct{}))
	}
	return s
}

// chainOf returns copies of the subjects, so that each chain has its own evaluators.
func chainOf(subjects ...model.Subject) []*model.Subject {
	copies := make([]*model.Subject, len(subjects))
	for i, s := range subjects {
		copies[i] = &s
	}
	return copies
}

// request is a question with its resource, which is Values unless Registered is set.
type request struct {
	Action, Registered, CallerClientID string
	Values, Fulfillable                []string
	AnyAction, Explain                 bool
}

func decide(policy model.Policy, chain []*model.Subject, r request) decision.Decision {
	resource := abac.ValuesResource(r.Values)
	if r.Registered != "" {
		resource = abac.RegisteredResource(r.Registered)
	}
	question := &model.Question{Action: r.Action, CallerClientID: r.CallerClientID, Fulfillable: r.Fulfillable, AnyAction: r.AnyAction, Explain: r.Explain}
	return policy.(model.ChainDecider).DecideChain(chain, question, &resource) //nolint:forcetypeassert // The model must be one.
}

// entitlements returns nil for a subject that is refused.
func entitlements(policy model.Policy, s model.Subject, comprehensive bool) []abac.Entitlement {
	listed, _ := abac.Entitlements(model.Policies{abac.Name: policy}, &s, comprehensive)
	return listed
}

func allOf(conditions ...*posternv1.Condition) []*posternv1.ConditionGroup {
	return []*posternv1.ConditionGroup{{All: conditions}}
}
