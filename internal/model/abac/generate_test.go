package abac_test

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
)

// Random policies draw on few names, so that their objects meet. References may dangle.
var (
	someActions = []string{"read", "update"}
	someClients = []string{"", "", "app", "other"}
	someValues  = []string{
		"https://a.io/attr/p/value/x", "https://a.io/attr/p/value/y", "https://a.io/attr/p/value/z",
		"https://b.io/attr/p/value/x", "https://b.io/attr/p/value/y", "https://b.io/attr/p/value/z",
	}
	someRegistered  = []string{"https://reg_res/r/value/x", "https://a.io/reg_res/r/value/x", "https://b.io/reg_res/r/value/x"}
	someObligations = []string{"https://a.io/obl/o/value/x", "https://a.io/obl/o/value/y"}
)

func one[T any](t *rapid.T, from ...T) T { return rapid.SampledFrom(from).Draw(t, "one") }

func some[T any](t *rapid.T, least, most int, from ...T) []T {
	return rapid.SliceOfN(rapid.SampledFrom(from), least, most).Draw(t, "some")
}

func several[T any](t *rapid.T, least, most int, draw func(*rapid.T) T) []T {
	return rapid.SliceOfN(rapid.Custom(draw), least, most).Draw(t, "several")
}

// rarely is true for a number in mid-range, since rapid favours the ends.
func rarely(t *rapid.T) bool { return rapid.IntRange(0, 15).Draw(t, "rarely") == 9 }

func drawJSON(t *rapid.T, depth int) any {
	switch shape := one(t, "scalar", "list", "object"); {
	case depth > 0 && shape == "list":
		return several(t, 0, 3, func(t *rapid.T) any { return drawJSON(t, depth-1) })
	case depth > 0 && shape == "object":
		return drawObject(t, depth-1)
	default:
		return one[any](t, "x", "y", "xy", 1.0, true, nil)
	}
}

func drawObject(t *rapid.T, depth int) map[string]any {
	object := map[string]any{}
	for _, key := range some(t, 1, 3, "a", "b", "a.b", "a.a") {
		object[key] = drawJSON(t, depth)
	}
	return object
}

func drawSubject(t *rapid.T) model.Subject {
	return model.Subject{Properties: several(t, 1, 2, func(t *rapid.T) *structpb.Struct {
		properties, err := structpb.NewStruct(drawObject(t, 3))
		if err != nil {
			t.Fatal(err)
		}
		return properties
	})}
}

func drawCondition(t *rapid.T) *posternv1.Condition {
	c := &posternv1.Condition{Selector: one(t, ".a", ".b")}
	for _, step := range some(t, 0, 3, "[]", ".a", ".b", "[0]", "[1]") {
		c.Selector += step
	}
	*one(t, &c.NotIn, &c.In, &c.InContains) = some(t, 1, 3, "x", "y", "xy", "1", "true")
	return c
}

func drawWhen(t *rapid.T) []*posternv1.ConditionGroup {
	return several(t, 1, 2, func(t *rapid.T) *posternv1.ConditionGroup {
		group := &posternv1.ConditionGroup{}
		*one(t, &group.Any, &group.All) = several(t, 1, 2, drawCondition)
		return group
	})
}

func drawPolicy(t *rapid.T) *posternv1.Abac {
	policy := &posternv1.Abac{}
	for _, namespace := range []string{"a.io", "b.io"} {
		values := rapid.Permutation([]string{"x", "y", "z"}).Draw(t, "values")
		policy.Namespaces = append(policy.Namespaces, &posternv1.Namespace{Name: namespace, Inactive: rarely(t)})
		policy.Attributes = append(policy.Attributes, &posternv1.Attribute{
			Namespace: namespace, Name: "p", Rule: one(t, "HIERARCHY", "ANY_OF", "ALL_OF"), Inactive: rarely(t),
			Values: values, InactiveValues: slices.DeleteFunc(slices.Clone(values), func(string) bool { return !rarely(t) }),
		})
	}
	policy.ConditionSets = []*posternv1.ConditionSet{{Name: "s", When: drawWhen(t)}}
	for i := range 8 {
		mapping := &posternv1.SubjectMapping{Name: fmt.Sprint("m", i), Value: one(t, someValues...), Actions: some(t, 1, 2, someActions...)}
		mapping.ConditionSet = one(t, "", "", "s")
		if mapping.GetConditionSet() == "" {
			mapping.When = drawWhen(t)
		}
		policy.SubjectMappings = append(policy.SubjectMappings, mapping)
	}
	for _, namespace := range []string{"", "a.io", "b.io"} {
		pairs := several(t, 0, 4, func(t *rapid.T) *posternv1.RegisteredResource_Pair {
			return &posternv1.RegisteredResource_Pair{Action: one(t, someActions...), Value: one(t, someValues...)}
		})
		policy.RegisteredResources = append(policy.RegisteredResources, &posternv1.RegisteredResource{
			Namespace: namespace, Name: "r", Values: []*posternv1.RegisteredResource_Value{{Value: one(t, "x", "y"), Pairs: distinct(pairs)}},
		})
	}
	trigger := func(t *rapid.T) *posternv1.Obligation_Trigger {
		return &posternv1.Obligation_Trigger{Action: one(t, someActions...), Value: one(t, someValues...), ClientId: one(t, someClients...)}
	}
	policy.Obligations = []*posternv1.Obligation{{Namespace: "a.io", Name: "o", Values: []*posternv1.Obligation_Value{
		{Value: "y", Triggers: distinct(several(t, 0, 3, trigger))}, {Value: "x", Triggers: distinct(several(t, 0, 3, trigger))},
	}}}
	return policy
}

func distinct[M proto.Message](messages []M) (kept []M) {
	for _, message := range messages {
		if !slices.ContainsFunc(kept, func(other M) bool { return proto.Equal(message, other) }) {
			kept = append(kept, message)
		}
	}
	return kept
}

func drawSubjectOrResource(t *rapid.T) model.Subject {
	if registered := one(t, "", "", "", one(t, someRegistered...)); registered != "" {
		return model.Subject{Registered: registered}
	}
	return drawSubject(t)
}

func drawQuestion(t *rapid.T) request {
	q := request{Action: one(t, someActions...), CallerClientID: one(t, someClients...), Fulfillable: some(t, 0, 3, someObligations...)}
	q.Registered = one(t, "", "", "", one(t, someRegistered...))
	if q.Registered == "" {
		q.Values = some(t, 1, 3, someValues...)
	}
	return q
}
