package iam_test

import (
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// fataler is what tests and properties have in common.
type fataler interface {
	Helper()
	Fatal(args ...any)
}

func parse[T any, M interface {
	*T
	proto.Message
}](t fataler, text string) M {
	t.Helper()
	messages, _, err := yamlproto.Decode(source.File{Name: "test.yaml", Data: []byte(text)}, func() M { return new(T) })
	if err != nil || len(messages) != 1 {
		t.Fatal("cannot read ", text, ": ", err)
	}
	return messages[0]
}

func contextOf(t fataler, text string) *structpb.Struct {
	t.Helper()
	return parse[structpb.Struct](t, "{"+text+"}")
}

func draftsOf(section *posternv1.Iam) []catalog.Draft {
	var drafts []catalog.Draft
	for _, kind := range iam.Kinds {
		for _, object := range kind.In(&posternv1.Bundle{Iam: section}) {
			drafts = append(drafts, catalog.Draft{Kind: kind, Message: object})
		}
	}
	return drafts
}

func apply(policy model.Policy, changes ...catalog.Change) model.Policy {
	return policy.Apply(model.Update{Changes: changes})
}

func build(t fataler, section *posternv1.Iam) model.Policy {
	t.Helper()
	result, err := catalog.Empty.Apply(draftsOf(section), nil)
	if err != nil {
		t.Fatal(err)
	}
	return apply(iam.Definition.Empty, result.Changes...)
}

// request is a question with its resource, and the setting that it is asked under.
type request struct {
	Action, Resource string
	Context          *structpb.Struct
	Delegable        []string
	Explain          bool
}

func (r request) prepare(policy model.Policy, principal string) model.Evaluator {
	return policy.Apply(model.Update{Settings: model.Settings{Delegable: r.Delegable}}).Prepare(&model.Subject{Principal: principal})
}

func (r request) ask(evaluator model.Evaluator) decision.Decision {
	return evaluator.Decide(&model.Question{Action: r.Action, Context: r.Context, Explain: r.Explain}, new(iam.Resource(r.Resource)))
}

func decide(policy model.Policy, principal string, r request) decision.Decision {
	return r.ask(r.prepare(policy, principal))
}

// load builds a policy from the iam section of a bundle, in YAML.
func load(t fataler, text string) model.Policy {
	t.Helper()
	return build(t, parse[posternv1.Iam](t, text))
}
