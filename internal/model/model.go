// Package model is the interface between the engine and a policy model. The models
// are in the packages below it, and none of them imports another.
//
// No type here has a field of a generic type, or names a model's own: Go would
// compile the models' maps again in every package that imports this one.
package model

import (
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// MaxNearest is how many of the rules that came closest an explanation names.
const MaxNearest = 3

// Definition describes one model.
type Definition struct {
	// Name appears in audit records and in the guard's dimension "model".
	Name string
	// Kinds lists the model's kinds of object, each after those that it refers to.
	Kinds []*catalog.Kind
	// RuleKinds are those that allow or deny, which tests should cover. The rest are data.
	RuleKinds []*catalog.Kind
	// Empty is the policy without objects.
	Empty Policy
	// ReadsClaims and ReadsContext are set if decisions depend on a subject's claims, or
	// on context and attributes. A record that withholds them cannot then be replayed.
	ReadsClaims, ReadsContext bool
	// Dimension, if set, is the guard's dimension by which the model's objects are divided
	// within a scope. Divisions returns the values that a question about a resource has for it.
	Dimension string
	Divisions func(*Resource) []string
	// CheckSettings, if set, refuses settings that the model cannot work with.
	CheckSettings func(Settings) error
}

// Settings is the part of the policy that never comes from a store.
type Settings struct {
	Guard *casbin.Policy
	// Mounted holds the rule sets that the server reads from files, by name.
	Mounted map[string]*ruleset.Rules
	// Delegable lists the iam namespaces that may be delegated besides audit and quota.
	Delegable []string
}

// Update leads from one snapshot to the next.
type Update struct {
	// Catalog and Settings are those of the next snapshot.
	Catalog  catalog.Catalog
	Settings Settings
	// Changes are in no particular order, and include those to other models' objects.
	Changes []catalog.Change
}

// Policy is a model's rules at one revision. It is immutable and safe for concurrent
// use, and its dynamic type is a pointer. It may also be a [ChainDecider], a
// [SubjectLister] or a [WarningFilter].
type Policy interface {
	// Apply returns the policy after an update, at a cost in proportion to the changes.
	Apply(update Update) Policy
	// Prepare returns a new evaluator. [Subject.Evaluator] keeps it for the call.
	// Its decisions, but not the candidates of its lists, heed the denies on [Subject.Alias].
	Prepare(subject *Subject) Evaluator
}

// Policies holds each model's policy, by the model's name.
type Policies map[string]Policy

// Evaluator answers questions about one subject. It caches what they have in common,
// so it is not safe for concurrent use. It may also be a [ResourceLister] or an [ActionLister].
type Evaluator interface {
	// Decide does no I/O, and does not read the clock.
	Decide(question *Question, resource *Resource) decision.Decision
}

// ChainDecider is a [Policy] that decides for all the subjects of a chain at once. Any
// other is asked about each in turn, and never about a registered resource as a subject.
type ChainDecider interface {
	DecideChain(chain []*Subject, question *Question, resource *Resource) decision.Decision
}

// WarningFilter is a [Policy] whose settings can make a warning about an object moot.
// An object's own check does not see the settings.
type WarningFilter interface {
	Suppresses(warning catalog.Finding) bool
}
