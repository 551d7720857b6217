package analysis

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/urlpath"
)

// checkMethods checks the rules against the known methods.
func (l *linter) checkMethods(given []Method) {
	all := allMethods(given)
	for _, m := range all {
		if !m.declared && !m.builtin && l.mode != casbin.ModePath {
			l.undeclared(m)
		}
	}
	for _, index := range l.indexes() {
		if len(index.allows.subjects)+len(index.denies.subjects) > 0 {
			newMethodCheck(l, all, index, len(given) > 0).run()
		}
	}
}

func (l *linter) checkPaths() {
	for _, line := range l.unmatchable {
		severity, consequence := unmatchedSeverity(line.Allow)
		l.addf(UnmatchedRule, severity, positionOf(line), "write the path in its plain form", "%s: %s", consequence, urlpath.NotPlainMessage)
	}
}

func (l *linter) undeclared(m Method) {
	const fix = "give it the option (postern.guard.v1.method), with any dimensions that its resolver supplies"
	if l.mode == casbin.ModeMixed {
		l.addf(UndeclaredMethod, Note, m.Position, fix, "%s declares nothing, so unless it has a resolver, path rules decide on it", m.Path)
		return
	}
	l.addf(UndeclaredMethod, Warning, m.Position, fix, "%s declares nothing, so unless it has a resolver, it is %s on %s, without dimensions",
		m.Path, m.needs[0].action(), m.needs[0].resource())
}

// methodCheck examines the rules of one kind. A policy may also be for services whose
// descriptors are not given, and for the decision API, which can be asked about any type.
// So the check is strict only within the known families of names.
type methodCheck struct {
	*linter

	index *ruleIndex
	// hasGiven is whether any descriptors were given, and isComplete whether the rules are for those methods alone.
	hasGiven, isComplete bool
	// governed has the operations that these rules decide on, and bypassed the methods that they do not.
	governed, bypassed *operationIndex
	// deniable has the methods that these rules can deny, but only the server allows.
	deniable *operationIndex
	// known lists the governed resources. The keys of families are their families,
	// and a value is true if the family has a method from the given descriptors.
	known    []string
	families map[string]bool
	// foreign holds the rules that seem to be for unknown services, and noted the names that already have a note.
	foreign tree
	noted   map[string]bool
	// cache caches the finding, or nil, for rules that differ only in their subjects and values.
	cache map[ruleShape]*Finding
}

type ruleShape struct {
	resource, action, keys string
	allow                  bool
}

func newMethodCheck(l *linter, methods []Method, index *ruleIndex, hasGiven bool) *methodCheck {
	operations := operationsOf(methods)
	c := &methodCheck{
		linter: l, index: index, hasGiven: hasGiven, governed: l.governed(operations, index),
		families: map[string]bool{}, noted: map[string]bool{}, cache: map[ruleShape]*Finding{},
	}
	for _, target := range c.governed.targets.rules {
		c.known = append(c.known, target.resource())
		family := familyOf(target.resource())
		c.families[family] = c.families[family] || !operations[target.order].builtin
	}
	slices.Sort(c.known)
	c.known = slices.Compact(c.known)
	var deniable []operation
	for i := range methods {
		if methods[i].public && index.isPath {
			operations = append(operations, operation{Method: &methods[i]})
		}
		for _, need := range methods[i].deniable {
			deniable = append(deniable, operation{&methods[i], need})
		}
	}
	c.deniable, operations = l.governed(deniable, index), append(operations, deniable...)
	c.bypassed = indexOperations(operations, index.isPath, func(o operation) bool { return o.public || l.mode.UsesPaths(o.declared) != index.isPath })
	return c
}

// familyOf returns the first part of a name, such as "policy" for policy.attribute and /policy.Service/Get.
func familyOf(resource string) string {
	resource = strings.TrimPrefix(resource, "/")
	if end := strings.IndexAny(resource, "./"); end >= 0 {
		return resource[:end]
	}
	return resource
}

func (c *methodCheck) run() {
	rules := slices.Concat(c.index.allows.all.rules, c.index.denies.all.rules)
	slices.SortFunc(rules, byOrder)
	rules = slices.CompactFunc(rules, func(a, b *rule) bool { return a.source == b.source })
	var scoped []*rule
	for _, r := range rules {
		switch {
		case c.governed.targets.overlaps(r.region[:firstKey]):
			if len(r.region) > firstKey {
				scoped = append(scoped, r)
			}
		case c.deniable.targets.overlaps(r.region[:firstKey]):
			c.matchesOnlyRemote(r)
		default:
			c.unmatched(r)
		}
	}
	for _, r := range scoped {
		key := ruleShape{resource: r.resource(), action: r.action(), allow: r.source.Allow}
		for name := range r.conditions {
			key.keys += name + "&"
		}
		finding, known := c.cache[key]
		if !known {
			finding = c.unsupplied(r)
			c.cache[key] = finding
		}
		if finding != nil {
			finding.Position = positionOf(r.source)
			c.findings = append(c.findings, *finding)
		}
	}
}

// The consequences of a rule that cannot match.
const (
	allowsNoCall         = "this rule allows no call"
	neverFires           = "this deny never fires"
	firesOnNoKnownMethod = "this deny fires on no known method"
)

// unmatchedSeverity returns the severity of a rule that cannot match.
func unmatchedSeverity(isAllow bool) (_ Severity, consequence string) {
	if isAllow {
		return Warning, allowsNoCall
	}
	return Error, neverFires
}

// matchesOnlyRemote reports a rule for methods with only remote resources, unless it is a deny that stops them.
func (c *methodCheck) matchesOnlyRemote(r *rule) {
	// A pattern such as "*" is also for services that are not known here.
	if (!r.source.Allow && len(r.region) == firstKey) || strings.Contains(familyOf(r.resource()), star) {
		return
	}
	severity, consequence := unmatchedSeverity(r.source.Allow)
	o := c.deniable.operations[c.deniable.matching(r.resource(), r.action())[0]]
	c.addf(UnmatchedRule, severity, positionOf(r.source), "remove the rule, or give the method a resource_type",
		"%s: it matches only methods such as %s, which have no dimensions, and which only the server allows", consequence, o.Path)
}

func (c *methodCheck) unmatched(r *rule) {
	severity, consequence := unmatchedSeverity(r.source.Allow)
	resource, at := r.resource(), positionOf(r.source)
	if opIndexes := c.governed.matching(resource, star); len(opIndexes) > 0 && (c.isComplete || c.isConfined(r)) {
		actions := c.describe(opIndexes, func(o operation) string { return o.target(c.index.isPath).action() })
		c.addf(UnmatchedRule, severity, at, "write an action that they have: "+joinFirst(actions), "%s: no method under %s has the action %s", consequence, resource, r.action())
		return
	}
	if opIndexes := c.bypassed.matching(resource, r.action()); len(opIndexes) > 0 {
		o, why, fix := c.bypassed.operations[opIndexes[0]], "the other kind of rule decides on", "write it as a rule of the other kind"
		if o.public {
			why, fix = "anyone may call", "remove the rule, or the method's `public: true`"
		}
		if !o.builtin || c.isConfined(r) || strings.HasPrefix(resource, "/"+familyOf(o.Path)+".") {
			c.addf(UnmatchedRule, severity, at, fix, "%s: it matches only methods such as %s, which %s", consequence, o.Path, why)
			return
		}
	}
	family := familyOf(resource)
	isGiven, isKnown := c.families[family]
	switch similar := c.similarPattern(resource); {
	case similar != "" && (isKnown || c.hasGiven):
		c.misspelt[resource] = true
		c.addf(UnmatchedRule, severity, at, "write "+similar, "%s: %s matches no method", consequence, resource)
		return
	case isGiven || c.isComplete:
		c.addf(UnmatchedRule, severity, at, "correct the name, or remove the rule", "%s: %s matches no method", consequence, resource)
		return
	case similar != "" && !c.noted[resource]:
		c.noted[resource] = true
		c.addf(UnmatchedRule, Note, at, "write "+similar+", unless it is for a service of your own", "%s matches no method of Postern's", resource)
	case (isKnown || c.hasGiven) && !c.noted[family] && !isRoute(r):
		c.noted[family] = true
		c.addf(UnmatchedRule, Note, at, "correct the name, or give the descriptors of the service that it is for",
			"%s matches no known method; other such names under %q are not listed", resource, family)
	}
	c.foreign.rules = append(c.foreign.rules, r)
}

// isRoute reports whether a rule is for an HTTP path, which descriptors do not list.
func isRoute(r *rule) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(r.resource(), "/"), "/")
	return r.source.IsPath() && !strings.Contains(first, ".")
}

// isConfined reports whether all that a rule could match is in one known family.
func (c *methodCheck) isConfined(r *rule) bool {
	_, known := c.families[familyOf(r.resource())]
	return known && !isRoute(r)
}

// similarPattern returns a pattern that matches a method and is one typo away from this one, or "".
func (c *methodCheck) similarPattern(pattern string) string {
	stem, isPrefix := strings.CutSuffix(strings.ToLower(pattern), star)
	if len(stem) < minWordBytes {
		return ""
	}
	for _, name := range c.known {
		lengths, suffix := []int{len(name)}, ""
		if isPrefix {
			lengths, suffix = []int{len(stem) + 1, len(stem), len(stem) - 1}, star
		}
		for _, length := range lengths {
			if length > len(name) || length > len(stem)+1 || length < len(stem)-1 {
				continue
			}
			if lower := strings.ToLower(name[:length]); name[:length]+suffix != pattern && (lower == stem || isTypo(lower, stem)) {
				return name[:length] + suffix
			}
		}
	}
	return ""
}

// describe returns a text for each of the governed operations at the indexes, sorted and without repeats.
func (c *methodCheck) describe(opIndexes []int, text func(operation) string) []string {
	texts := make([]string, len(opIndexes))
	for i, opIndex := range opIndexes {
		texts[i] = text(c.governed.operations[opIndex])
	}
	slices.Sort(texts)
	return slices.Compact(texts)
}
