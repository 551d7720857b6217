package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/custom"
)

// DiffRemoteMethods returns the changes to those of the methods that have only remote resources. A deny stops such a method
// even if it overrides no allow, so [DiffRules] may find nothing. The only error is [ErrTooManySteps].
func DiffRemoteMethods(before, after *casbin.Policy, methods []Method, maxSteps int) ([]MethodChange, error) {
	steps, found := stepBudget(cmp.Or(maxSteps, DefaultMaxSteps)), methodChanges{}
	found.addRemote(before, after, methods, &steps)
	return found.sorted(steps)
}

// addRemote asks both policies. Its changes are partial, since the server decides the calls that no rule stops.
func (m methodChanges) addRemote(before, after *casbin.Policy, methods []Method, steps *stepBudget) {
	methods = slices.DeleteFunc(slices.Clone(methods), func(method Method) bool { return len(method.deniable) == 0 })
	if len(methods) == 0 || before.Digest() == after.Digest() {
		return
	}
	var targets tree
	for i := range methods {
		for _, need := range methods[i].deniable {
			o := operation{&methods[i], need}
			targets.rules = append(targets.rules, &rule{region: o.target(false)}, &rule{region: o.target(true)})
		}
	}
	// Callers with the same rules on these methods fare alike, so only one of them is asked.
	d, byRules := newProbe(before, after, steps), map[string][]MethodChange{}
	for _, c := range d.callers() {
		if *steps < 0 {
			return
		}
		key := d.rulesOn(c.subject, &targets)
		if _, isKnown := byRules[key]; !isKnown && steps.spend(4*decisionSteps*len(methods)) {
			byRules[key] = changedStops(before, after, methods, c.subject)
		}
		for _, change := range byRules[key] {
			change.Subject = c.subject
			if steps.spend(1) && !m.implies(change, c) {
				m.add(change)
			}
		}
	}
}

// rulesOn returns a key for those of a subject's rules that reach the targets. It is empty if none of them denies.
func (d *probe) rulesOn(subject string, targets *tree) string {
	var keys []int
	denies := false
	for i, s := range d.sides {
		for _, b := range s.boxes([]string{subject}, d.steps) {
			if b.reaches(targets) {
				keys, denies = append(keys, 2*d.id(s, b)+i), denies || b.denies
			}
		}
	}
	if !denies {
		return ""
	}
	slices.Sort(keys)
	return fmt.Sprint(keys)
}

func changedStops(before, after *casbin.Policy, methods []Method, subject string) (changes []MethodChange) {
	for i := range methods {
		if was := methods[i].isStopped(before, subject); was != methods[i].isStopped(after, subject) {
			changes = append(changes, MethodChange{subject, was, methods[i].Path, true})
		}
	}
	return changes
}

// implies reports whether a caller's change is listed for everyone or, unless it is a role itself, for one of its roles.
func (m methodChanges) implies(change MethodChange, c *caller) bool {
	isListedFor := func(subject string) bool {
		_, listed := m[MethodChange{Subject: subject, Gains: change.Gains, Method: change.Method}]
		return listed
	}
	return isListedFor(custom.Everyone) || (!strings.HasPrefix(c.subject, rolePrefix) && slices.ContainsFunc(c.roles, func(role string) bool {
		return isListedFor(rolePrefix + strings.TrimPrefix(role, rolePrefix))
	}))
}

// isStopped reports whether the guard refuses a method that has only remote resources, without asking the server.
func (m *Method) isStopped(policy *casbin.Policy, subject string) bool {
	subjects := withEveryone([]string{subject})
	stops := func(verdict decision.Decision) bool { return !verdict.Allowed && verdict.Code != decision.NoMatch }
	if policy.Mode().UsesPaths(m.declared) {
		return stops(policy.EnforcePath(subjects, m.Path, m.pathAction))
	}
	return slices.ContainsFunc(m.deniable, func(need region) bool {
		return stops(policy.Enforce(subjects, casbin.Request{ResourceType: need.resource(), Action: need.action()}))
	})
}
