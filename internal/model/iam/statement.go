package iam

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
)

// document is a compiled policy document. The zero value says nothing.
type document struct {
	statements []statement
	// namespaces has the [namespaceBit] of each action, so that a decision
	// passes over most documents without reading them.
	namespaces uint64
}

type statement struct {
	deny bool
	// actions are names, or prefixes followed by a star.
	actions   []string
	resources []FRN
	// principals is empty except in a resource policy.
	principals []string
	conditions []condition
	// rule is the Sid, or else the statement's place.
	rule   string
	object decision.Object
}

func namespaceOf(action string) string {
	if namespace, _, found := strings.Cut(action, ":"); found {
		return namespace
	}
	return ""
}

// namespaceBit returns the bit that stands for an action's namespace, among others.
func namespaceBit(action string) uint64 {
	var hash uint64
	for _, char := range namespaceOf(action) {
		hash = hash*31 + uint64(char) //nolint:gosec // ranging over a string gives no negative rune
	}
	return 1 << (hash % 64)
}

func (d document) isEmpty() bool { return len(d.statements) == 0 }

// hear returns the document's first Deny that applies, or else its first Allow, or else nil.
func (d document) hear(i *inquiry) *statement {
	if d.namespaces&i.namespace == 0 {
		return nil
	}
	var allow *statement
	for n := range d.statements {
		switch s := &d.statements[n]; {
		case allow != nil && !s.deny, !s.applies(i):
		case s.deny:
			return s
		default:
			allow = s
		}
	}
	return allow
}

func (s *statement) denies() bool { return s != nil && s.deny }

func (s *statement) applies(i *inquiry) bool {
	return s.hasAction(i.Action) && s.hasResource(i.resource) && s.hasPrincipal(i.Holder) && s.unmet(i) == nil
}

func (s *statement) hasAction(action string) bool {
	return slices.ContainsFunc(s.actions, func(pattern string) bool {
		prefix, starred := strings.CutSuffix(pattern, wildcard)
		return pattern == action || starred && strings.HasPrefix(action, prefix)
	})
}

// hasResource lets no wildcard in a request gain by an Allow or dodge a Deny.
func (s *statement) hasResource(resource FRN) bool {
	return slices.ContainsFunc(s.resources, func(pattern FRN) bool {
		if s.deny {
			return pattern.Overlaps(resource)
		}
		return pattern.Covers(resource)
	})
}

func (s *statement) hasPrincipal(holder *Holder) bool {
	return len(s.principals) == 0 || slices.ContainsFunc(s.principals, func(name string) bool {
		if account, isAccount := strings.CutPrefix(name, accountPrefix); isAccount {
			return account == holder.account
		}
		return name == wildcard || name == holder.id
	})
}

// unmet returns the first condition that does not hold, or nil.
func (s *statement) unmet(i *inquiry) *condition {
	for n := range s.conditions {
		if !s.conditions[n].holds(i, s.deny) {
			return &s.conditions[n]
		}
	}
	return nil
}
