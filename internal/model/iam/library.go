package iam

import (
	"slices"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

// maxKept is the largest set that keeps copies, since a change to one copy rewrites them all.
const maxKept = 64

// library holds the policies and the sets of them.
//
// In a large library each look-up misses the processor's cache, so one set, the
// first to name a policy, keeps a copy of it. Just one, so that a change to a
// policy costs the same however many sets have it.
type library struct {
	documents immutable.Map[name, document]
	sets      immutable.Map[name, policySet]
	keepers   immutable.Map[name, name] // the set, by policy
}

type policySet struct {
	policies []name
	// kept is parallel to policies, and empty where the set has no copy.
	kept []document
}

func (l *library) setDocument(edit *immutable.Edit, policy name, compiled document) {
	if compiled.isEmpty() {
		l.documents.Delete(edit, policy)
	} else {
		l.documents.Set(edit, policy, compiled)
	}
	if keeper, ok := l.keepers.Get(policy); ok {
		set, _ := l.sets.Get(keeper)
		set.kept = slices.Clone(set.kept)
		set.kept[slices.Index(set.policies, policy)] = compiled
		l.sets.Set(edit, keeper, set)
	}
}

func (l *library) addSet(edit *immutable.Edit, key name, policies []name) {
	set := policySet{policies, make([]document, len(policies))}
	for i, policy := range policies {
		if _, taken := l.keepers.Get(policy); !taken && len(policies) <= maxKept {
			l.keepers.Set(edit, policy, key)
			set.kept[i], _ = l.documents.Get(policy)
		}
	}
	l.sets.Set(edit, key, set)
}

func (l *library) removeSet(edit *immutable.Edit, key name) {
	set, _ := l.sets.Get(key)
	for _, policy := range set.policies {
		if keeper, _ := l.keepers.Get(policy); keeper == key {
			l.keepers.Delete(edit, policy)
		}
	}
	l.sets.Delete(edit, key)
}

// load returns the named policies, and nil for no names.
func (l *library) load(policies []name) []document {
	if len(policies) == 0 {
		return nil
	}
	return l.fill(make([]document, len(policies)), policies)
}

// loadSet returns a set's policies, which must not be modified.
func (l *library) loadSet(key name) []document {
	set, _ := l.sets.Get(key)
	if !slices.ContainsFunc(set.kept, document.isEmpty) {
		return set.kept
	}
	return l.fill(slices.Clone(set.kept), set.policies)
}

func (l *library) fill(documents []document, policies []name) []document {
	for i, policy := range policies {
		if documents[i].isEmpty() {
			documents[i], _ = l.documents.Get(policy)
		}
	}
	return documents
}
