package model

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
)

// MaxNameBytes bounds an action or a principal, which each of a request's reasons may quote.
const MaxNameBytes = 2048

// Question is what is asked about a subject and a resource.
type Question struct {
	Action string
	// ActionAttributes and Context are for conditions. Either may be nil.
	ActionAttributes, Context *structpb.Struct
	Now                       time.Time
	// CallerClientID and Fulfillable say which obligations fire and which can be met.
	CallerClientID string
	Fulfillable    []string
	// AnyAction asks about attribute values as the v1 API does: a grant of any
	// action counts, and a chain without subjects is allowed.
	AnyAction bool
	// Explain asks for the decision's path and nearest rules, which take longer to find.
	Explain bool
	// Shadow asks a rule set's shadow, if it has one, in place of its live rules.
	Shadow bool
	// Viewer, if set, is a caller who may not be told everything. It never changes whether a question is allowed.
	Viewer Viewer
}

// Viewer is the caller to whom an answer is given.
type Viewer interface {
	// Sees reports whether a reason may name an object, or tell what it holds.
	Sees(object decision.Object) bool
	// IsSelfOnly reports whether the caller is the subject, and could not have asked about another.
	IsSelfOnly() bool
}

// Withheld is the detail of a reason that would reveal an object which the viewer does not see.
const Withheld = "the reason lies in an object that you may not read"

// Sees reports whether the answer may reveal an object.
func (q *Question) Sees(object decision.Object) bool { return q.Viewer == nil || q.Viewer.Sees(object) }

// Refusal returns why the question is denied whatever the policy, or nil.
func (q *Question) Refusal() *Refusal {
	if len(q.Action) > MaxNameBytes && !q.AnyAction {
		return &Refusal{decision.InvalidResource, fmt.Sprintf("the action is longer than %d bytes", MaxNameBytes)}
	}
	return nil
}

// Refusal is why a subject or a question is denied before any policy is read.
type Refusal struct {
	Code   decision.Code
	Detail string
}

// Decision returns the refusal as an answer. A nil refusal gives one without a code.
func (r *Refusal) Decision() decision.Decision {
	if r == nil {
		return decision.Decision{}
	}
	return decision.Deny(r.Code, r.Detail)
}

// PolicyScope is the part of the policy that a question reads. The guard authorizes
// a caller to ask within a scope.
type PolicyScope struct {
	// Model names the model that decides.
	Model string
	// Tenant and Account are set in the models that have them.
	Tenant, Account string
	// Application is set in the apps model if the question names one.
	Application string
	// RuleSet is set in the guard model, unless the server's own rules decide.
	RuleSet string
}

// Resource is what a question is about, in the terms of an audit record. Each model
// has a function that makes its own. The zero value is of no known kind, and is denied.
type Resource struct {
	PolicyScope

	Type string
	// Names holds the resource's one name, or its attribute values.
	Names      []string
	Dimensions map[string]string
	Attributes *structpb.Struct
	// Malformed is set if the model will deny the resource without reading any policy.
	Malformed bool
}

// Name returns the name of a resource that has one.
func (r *Resource) Name() string {
	if len(r.Names) == 0 {
		return ""
	}
	return r.Names[0]
}

// HasScope reports whether a decision on the resource reads any policy.
func (r *Resource) HasScope() bool { return r.Model != "" && !r.Malformed }
