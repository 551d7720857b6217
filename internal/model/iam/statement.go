package iam

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
)

// document is a compiled policy document. The zero value has no statements.
type document struct {
	statements []statement
	// namespaces has the [namespaceBit] of each action, so that a decision skips most documents.
	namespaces uint64
}

type statement struct {
	deny bool
	// actions are names, or prefixes followed by a star.
	actions   []string
	resources []FRN
	// globs are further resources, of a stored Deny.
	globs []resourceGlob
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

// namespaceBit hashes an action's namespace to one of 64 bits.
func namespaceBit(action string) uint64 {
	var hash uint64
	for _, char := range namespaceOf(action) {
		hash = hash*31 + uint64(char) //nolint:gosec // ranging over a string gives no negative rune
	}
	return 1 << (hash % 64)
}

func (d document) isEmpty() bool { return len(d.statements) == 0 }

// evaluate returns the document's first Deny that applies, or else its first Allow, or else nil.
func (d document) evaluate(e *evaluation) *statement {
	if d.namespaces&e.namespace == 0 {
		return nil
	}
	var allow *statement
	for n := range d.statements {
		switch s := &d.statements[n]; {
		case allow != nil && !s.deny, !s.applies(e):
		case s.deny:
			return s
		default:
			allow = s
		}
	}
	return allow
}

func (s *statement) denies() bool { return s != nil && s.deny }

func (s *statement) applies(e *evaluation) bool {
	return s.hasAction(e.Action) && s.hasResource(e.resource) && s.hasPrincipal(e.evaluator) && s.unmet(e) == nil
}

func (s *statement) hasAction(action string) bool {
	return slices.ContainsFunc(s.actions, func(pattern string) bool {
		prefix, starred := strings.CutSuffix(pattern, wildcard)
		return pattern == action || starred && strings.HasPrefix(action, prefix)
	})
}

// hasResource needs an Allow to cover the whole request, and a Deny only to overlap it, so that wildcards gain nothing.
func (s *statement) hasResource(resource FRN) bool {
	return slices.ContainsFunc(s.resources, func(pattern FRN) bool {
		if s.deny {
			return pattern.Overlaps(resource)
		}
		return pattern.Covers(resource)
	}) || slices.ContainsFunc(s.globs, func(glob resourceGlob) bool { return glob.overlaps(resource) })
}

func (s *statement) hasPrincipal(subject *evaluator) bool {
	return len(s.principals) == 0 || slices.ContainsFunc(s.principals, func(name string) bool {
		if account, isAccount := strings.CutPrefix(name, accountPrefix); isAccount {
			return account == subject.account
		}
		return name == wildcard || name == subject.id || s.deny && matchGlob(name, subject.id)
	})
}

// unmet returns the first condition that does not hold, or nil.
func (s *statement) unmet(e *evaluation) *condition {
	for n := range s.conditions {
		if !s.conditions[n].holds(e, s.deny) {
			return &s.conditions[n]
		}
	}
	return nil
}
