package analysis

import (
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/urlpath"
)

// template is a box before the caller is known.
type template struct {
	*box

	needs []callerTest
}

// callerTest is an equality or a role test on the caller.
type callerTest struct {
	// definition is empty in an equality.
	definition string
	// The role and the domain are each a text, unless they come from an axis.
	role, roleAxis, domain, domainAxis string
	// isHint is set if the caller's names are only values to try on roleAxis.
	isHint bool
}

// templateKey finds the templates that need a role in one domain, or with a star in any of several.
type templateKey struct{ definition, role, domain string }

// ownView is a policy with a Casbin model of its own. It does not point to the [casbin.Policy].
type ownView struct {
	policy *custom.Policy
	// graphs has those definitions by which the caller is tested. The one for equality is nil.
	graphs map[string]*linkGraph
	// byRole has no domains in its keys, and unkeyed has the templates that need no one role.
	byRole, byDomain map[templateKey][]*template
	unkeyed          []*template
	subjects         map[string]bool

	sample string
	// hidesLinks is set if links can change an answer but no box, and needsSeveral if a box can need two of a caller's subjects.
	hidesLinks, needsSeveral bool
	// isTooLarge is set if the templates are not complete.
	isTooLarge bool
}

func (v *ownView) add(t *template) {
	v.needsSeveral = v.needsSeveral || len(t.needs) > 1
	if len(t.needs) == 0 || t.needs[0].roleAxis != "" {
		v.unkeyed = append(v.unkeyed, t)
		return
	}
	key := templateKey{definition: t.needs[0].definition, role: t.needs[0].role}
	v.byRole[key] = append(v.byRole[key], t)
	key.domain = t.hull(t.needs[0].domainAxis)
	if isPrefix(key.domain) {
		key.domain = star
	}
	v.byDomain[key] = append(v.byDomain[key], t)
}

func (v *ownView) names() []string { return slices.Sorted(maps.Keys(v.subjects)) }

func (v *ownView) whySample() string { return v.sample }

func (v *ownView) inherited(subject string) (roles []membership) {
	names, steps := v.policy.Names([]string{subject})[0], stepBudget(DefaultMaxSteps)
	for _, definition := range slices.Sorted(maps.Keys(v.graphs)) {
		roles = append(roles, v.graphs[definition].walk(names, &steps)...)
	}
	return slices.DeleteFunc(roles, func(m membership) bool { return slices.Contains(names, m.name) })
}

func (v *ownView) boxes(subjects []string, steps *stepBudget) (boxes []*box) {
	if v.isTooLarge {
		*steps = -1
	}
	for reading, names := range v.policy.Names(withEveryone(subjects)) {
		// The domains in which the caller has each role, by definition.
		held, templates := map[string]*grouping{}, slices.Clip(v.unkeyed)
		for _, definition := range slices.Sorted(maps.Keys(v.graphs)) {
			held[definition] = new(grouping)
			for _, m := range v.graphs[definition].walk(names, steps) {
				held[definition].add(m.name, m.domain)
			}
			templates = v.appendTemplates(templates, definition, held[definition])
		}
		for _, t := range templates {
			b := t.boxFor(held, steps)
			if b != nil && reading > 0 {
				b = new(*b)
				b.origin += "\x00for denies"
			}
			if b != nil {
				boxes = append(boxes, b)
			}
		}
	}
	return boxes
}

func (v *ownView) appendTemplates(templates []*template, definition string, held *grouping) []*template {
	for _, role := range held.keys {
		if slices.ContainsFunc(held.lists[role], isPrefix) {
			templates = append(templates, v.byRole[templateKey{definition: definition, role: role}]...)
			continue
		}
		for _, domain := range append([]string{star}, held.lists[role]...) {
			templates = append(templates, v.byDomain[templateKey{definition, role, domain}]...)
		}
	}
	return templates
}

// boxFor returns what is left of the template for a caller, or nil.
func (t *template) boxFor(held map[string]*grouping, steps *stepBudget) *box {
	b := t.box
	for _, need := range t.needs {
		domains := held[need.definition].lists[need.role]
		switch {
		case need.roleAxis != "":
			choices := choicesOf(slices.DeleteFunc(slices.Clone(held[need.definition].keys), func(role string) bool {
				return isNoValue(role) || !anyIncludes(held[need.definition].lists[role], need.domain)
			})...)
			if need.isHint {
				choices = append(choices, choice{pattern: star})
			}
			b = b.with(need.roleAxis, choices)
		case need.domainAxis != "":
			b = b.with(need.domainAxis, domainChoices(domains))
		case !anyIncludes(domains, need.domain):
			return nil
		}
		if b != t.box && !steps.spend(1+len(domains)) {
			return nil
		}
	}
	return b
}

func anyIncludes(patterns []string, value string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return includes(pattern, value) })
}

// isNoValue reports whether a text cannot be the pattern of one value.
func isNoValue(text string) bool { return text == "" || strings.Contains(text, star) }

func domainChoices(domains []string) []choice {
	return slices.DeleteFunc(choicesOf(domains...), func(c choice) bool { return c.pattern == "" || strings.Contains(c.pattern, literalStar) })
}

// decide leaves out the checks of [casbin.Policy.Enforce] that no request of a partition fails.
func (v *ownView) decide(subjects []string, request region, isPath bool) answer {
	dimensions, claims := splitConditions(request)
	question := custom.Request{
		Subjects: withEveryone(subjects), Claims: claimsOf(claims), ResourceType: request.resource(), Action: request.action(), Dimensions: dimensions,
	}
	if isPath {
		path := "/" + strings.TrimPrefix(request.resource(), "/")
		if !urlpath.IsPlain(path) {
			return answer{}
		}
		if v.policy.Model.Dialect == custom.PrefixedPaths {
			question.ResourceType = path
		}
	}
	return answerOf(v.policy.Decide(question))
}

func hasKind(name string) bool {
	return strings.HasPrefix(name, rolePrefix) || strings.HasPrefix(name, userPrefix) || strings.HasPrefix(name, clientPrefix)
}

// subjectFor returns the likeliest subject that has a name. Casbin's names do not say what they are.
func subjectFor(name string, isRole bool) string {
	switch {
	case hasKind(name):
		return name
	case isRole || !isBare(name):
		return rolePrefix + name
	default:
		return userPrefix + name
	}
}
