// Package guardhook joins a guard to the follower of a rule set and to the server, so that neither
// imports the other and their public types need no methods for it.
package guardhook

import (
	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/resolver"
)

// Follower is what a guard needs of a follower beyond its rules. No method waits for the server.
type Follower interface {
	// RuleSet returns the set's name.
	RuleSet() string
	// Attach is called once by each guard that starts.
	Attach(registry *resolver.Registry, meters metric.MeterProvider) error
	// MethodsChanged says that a registry may have gained a method.
	MethodsChanged()
	// NoteOtherRequests says that a guard decides requests that its methods do not describe.
	NoteOtherRequests()
	// ShadowOf returns the set's shadow, or nil if there is none or live has been replaced.
	ShadowOf(live *casbin.Policy) Shadow
	// Enqueue takes the records of one call. It keeps no reference to them.
	Enqueue(records []audit.Record)
}

// Shadow is a set's candidate rules.
type Shadow interface {
	casbin.Source
	// Count counts one decision.
	Count(disagrees bool)
}

// Ref marks the [casbin.Source] that embeds it as a follower.
type Ref struct{ follower Follower }

// NewRef returns a reference to a follower.
func NewRef(follower Follower) Ref { return Ref{follower} }

func (r Ref) target() Follower { return r.follower }

// Of returns the follower behind a source, or nil.
func Of(source casbin.Source) Follower {
	if ref, ok := source.(interface{ target() Follower }); ok {
		return ref.target()
	}
	return nil
}
