package analysis

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
)

// MethodChange says that a subject gains or loses calls of a method.
type MethodChange struct {
	Subject string `json:"subject"`
	Gains   bool   `json:"gains"`
	Method  string `json:"method"`
	// Partial is set if that depends on dimensions, claims, or the caller's other subjects.
	Partial bool `json:"partial,omitempty"`
}

// DiffMethods restates the changes that [DiffRules] found in terms of the followers' methods, for the subjects that
// they name and the roles that inherit those. Each subject's losses come first. The only error is [ErrTooManySteps].
func DiffMethods(before, after *casbin.Policy, changes []*Change, followers *Followers, maxSteps int) ([]MethodChange, error) {
	mode := before.Mode()
	if mode == casbin.ModePath {
		mode = after.Mode()
	}
	operations := operationsOf(followers.Methods(mode))
	steps, found := stepBudget(cmp.Or(maxSteps, DefaultMaxSteps)), methodChanges{}
	switch {
	case len(operations) == 0 || (len(changes) == 0 && before.Mode() == after.Mode()):
	case HasOwnModel(before) || HasOwnModel(after):
		found.probe(before, after, changes, operations, &steps)
	default:
		found.compare(before, after, changes, operations, &steps)
	}
	found.addRemote(before, after, followers.methods, &steps)
	return found.sorted(steps)
}

// methodChanges has keys that are never partial.
type methodChanges map[MethodChange]MethodChange

func (m methodChanges) add(change MethodChange) {
	key := change
	key.Partial = false
	if _, isKnown := m[key]; !isKnown || !change.Partial {
		m[key] = change
	}
}

func (m methodChanges) sorted(left stepBudget) ([]MethodChange, error) {
	if left < 0 {
		return nil, ErrTooManySteps
	}
	return slices.SortedFunc(maps.Values(m), func(a, b MethodChange) int {
		return cmp.Or(strings.Compare(a.Subject, b.Subject), trueFirst(!a.Gains, !b.Gains), strings.Compare(a.Method, b.Method))
	}), nil
}

// subjectAndRoles leaves out the heirs that are users and clients, of which there may be very many.
func (c *Change) subjectAndRoles() []string {
	subjects := []string{c.Subject}
	for _, heir := range c.Heirs {
		if strings.HasPrefix(heir, rolePrefix) {
			subjects = append(subjects, heir)
		}
	}
	return subjects
}

// targetOf returns the resource and the action of an access.
func targetOf(access Access) region { return region{cmp.Or(access.Type, access.Path), access.Action} }

func (m methodChanges) compare(before, after *casbin.Policy, changes []*Change, operations []operation, steps *stepBudget) {
	var touched tree
	for _, change := range changes {
		for _, access := range change.Access {
			touched.rules = append(touched.rules, &rule{region: targetOf(access)})
		}
		if change.Denied != nil {
			touched.rules = append(touched.rules, &rule{region: targetOf(*change.Denied)})
		}
	}
	old, now := newVersions(before, after, steps)
	for _, o := range operations {
		if old.mode == now.mode && !touched.overlaps(o.target(now.mode.UsesPaths(o.declared))) {
			continue
		}
		for _, change := range compare(nil, old.sideOf(o), now.sideOf(o)) {
			isWhole := len(change.Except) == 0 && slices.ContainsFunc(change.Access, func(access Access) bool { return access.Dimensions == star })
			for _, subject := range change.subjectAndRoles() {
				m.add(MethodChange{subject, change.Gains, o.Path, !isWhole})
			}
		}
	}
}

func (m methodChanges) probe(before, after *casbin.Policy, changes []*Change, operations []operation, steps *stepBudget) {
	d, subjects := newProbe(before, after, steps), map[string]bool{}
	// One request cannot be put to both policies if only one takes the method's path for its resource.
	operations = slices.DeleteFunc(operations, func(o operation) bool {
		return before.Mode().UsesPaths(o.declared) != after.Mode().UsesPaths(o.declared)
	})
	for _, change := range changes {
		for _, subject := range change.subjectAndRoles() {
			subjects[subject] = true
		}
		for _, o := range operations {
			if change.Denied != nil && targetOf(*change.Denied).overlaps(o.target(after.Mode().UsesPaths(o.declared))) {
				m.add(MethodChange{change.Subject, change.Gains, o.Path, true})
			}
		}
	}
	for subject := range subjects {
		held := d.holdingOf(subject)
		for _, o := range operations {
			if !steps.spend(len(held.boxes)) {
				return
			}
			p := d.partitionOf(held)
			p.confine(o, after.Mode().UsesPaths(o.declared))
			d.askAbout(p, held, subject)
			for _, gains := range []bool{false, true} {
				isChanged := func(final *part) bool { return isChange(final.answers, gains) }
				if at := slices.IndexFunc(p.finals, isChanged); at >= 0 {
					isWhole := len(p.finals[at].region) == firstKey && !slices.ContainsFunc(p.finals, func(final *part) bool { return !isChanged(final) })
					m.add(MethodChange{subject, gains, o.Path, !isWhole})
				}
			}
		}
	}
}
