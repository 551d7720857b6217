// Package guard offers Casbin rules as a model: those that guard the server's own API, and the rule sets of other services.
package guard

import (
	"cmp"
	"maps"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/alias"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "guard"

// Definition describes the model. The server's own rules are no objects: they come with the settings.
var Definition = &model.Definition{Name: Name, Kinds: []*catalog.Kind{RuleSetKind, VersionKind}, Empty: new(policy)}

// Resource returns a typed resource. Under path rules alone, its type is the path.
func Resource(resourceType string, dimensions map[string]string) model.Resource {
	return model.Resource{PolicyScope: model.PolicyScope{Model: Name}, Type: resourceType, Dimensions: dimensions}
}

// ResourceOf is [Resource] for a message, which may name a rule set.
func ResourceOf(typed *posternv1.TypedResource) model.Resource {
	resource := Resource(typed.GetType(), typed.GetDimensions())
	resource.RuleSet = typed.GetRuleSet()
	return resource
}

func (p *policy) Prepare(subject *model.Subject) model.Evaluator {
	return &router{p, subject, map[*casbin.Policy]*evaluator{}}
}

// router passes each question about a subject to the rules that its resource names.
type router struct {
	policy     *policy
	subject    *model.Subject
	evaluators map[*casbin.Policy]*evaluator
}

func (r *router) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	rules, refusal := r.policy.rulesOf(resource.RuleSet, question.Shadow)
	if refusal != nil {
		return refusal.Decision()
	}
	if r.evaluators[rules] == nil {
		r.evaluators[rules] = newEvaluator(rules, r.subject)
	}
	return r.evaluators[rules].Decide(question, resource)
}

type evaluator struct {
	rules   *casbin.Policy
	subject *model.Subject
	// first is the filter that the others derive from, so that roles are followed only once.
	first   *casbin.Filter
	filters map[filterKey]*casbin.Filter
}

type filterKey struct{ resourceType, action string }

func newEvaluator(rules *casbin.Policy, subject *model.Subject) *evaluator {
	if ReadsClaims(rules) {
		rules = rules.WithClaims(commonClaims(subject.Claims()))
	}
	return &evaluator{rules: rules, subject: subject, filters: map[filterKey]*casbin.Filter{}}
}

// ReadsClaims reports whether rules have a model of their own that reads a subject's claims.
func ReadsClaims(rules *casbin.Policy) bool { return rules != nil && custom.Of(rules).ReadsClaims() }

// commonClaims returns the claims on which all of a remote resolver's answers agree.
// A matcher that needs any other fails, and so denies.
func commonClaims(answers []*structpb.Struct) *structpb.Struct {
	if len(answers) == 0 {
		return nil
	}
	common := maps.Clone(answers[0].GetFields())
	for _, answer := range answers[1:] {
		maps.DeleteFunc(common, func(name string, value *structpb.Value) bool { return !proto.Equal(value, answer.GetFields()[name]) })
	}
	return &structpb.Struct{Fields: common}
}

func (e *evaluator) Decide(question *model.Question, resource *model.Resource) decision.Decision {
	filter := e.filter(resource.Type, question.Action)
	if question.Explain {
		return filter.Explain(resource.Dimensions)
	}
	return filter.Decide(resource.Dimensions)
}

func (e *evaluator) filter(resourceType, action string) *casbin.Filter {
	key := filterKey{resourceType, action}
	if e.filters[key] == nil {
		e.filters[key] = e.newFilter(resourceType, action)
		e.first = cmp.Or(e.first, e.filters[key])
	}
	return e.filters[key]
}

func (e *evaluator) newFilter(resourceType, action string) *casbin.Filter {
	if e.first != nil {
		return e.first.For(resourceType, action)
	}
	names := namesOf(e.subject)
	if e.subject.Alias != nil {
		names = alias.ForDenies(names, namesOf(e.subject.Alias)...)
	}
	if e.rules.Mode() == casbin.ModePath {
		return e.rules.PathFilter(names, resourceType, action)
	}
	return e.rules.Filter(names, resourceType, action)
}

func namesOf(subject *model.Subject) []string {
	return identity.Subjects(subject.Principal, subject.ClientID, subject.Roles)
}

// Conditions returns a subject's filter as data, or the error of a query. See [casbin.Filter.Conditions].
func Conditions(rules *casbin.Policy, subject *model.Subject, question *model.Question, resourceType string) (allows, denies []casbin.Condition, err error) {
	if refusal := cmp.Or(question.Refusal(), subject.Refusal); refusal != nil {
		return nil, nil, refusal.Err()
	}
	filter := newEvaluator(rules, subject).filter(resourceType, question.Action)
	// A single decision would be invalid under a model that needs a dimension, which the rows bring.
	if verdict := filter.DecideList(nil); verdict.Code == decision.InvalidResource {
		return nil, nil, (&model.Refusal{Code: verdict.Code, Detail: verdict.Detail}).Err()
	}
	allows, denies, err = filter.Conditions()
	if err != nil {
		return nil, nil, model.Errorf(model.ErrNotEnumerable, "%v", err)
	}
	return allows, denies, nil
}
