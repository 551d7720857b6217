package analysis

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// lintRoutes examines the gateway's routes by themselves.
func lintRoutes(snapshot *snapshot.Snapshot) []ObjectFinding {
	var findings []ObjectFinding
	isReported, withinPublic := map[[2]*gateway.Route]bool{}, snapshot.Routes.WithinPublic()
	for _, route := range snapshot.Routes.Routes() {
		add := func(check Check, severity Severity, other *gateway.Route, message, fix string) {
			finding := Finding{check, severity, snapshot.Positions.Of(route.ID()), fmt.Sprintf("the route %q %s", route.GetName(), message), fix}
			findings = append(findings, ObjectFinding{finding, []catalog.ID{route.ID(), other.ID()}})
		}
		if other, conflicts := snapshot.Routes.Conflict(route); conflicts && !isReported[[2]*gateway.Route{other.Route, route}] {
			isReported[[2]*gateway.Route{route, other.Route}] = true
			add(RouteOverlap, Error, other.Route, fmt.Sprintf("overlaps %q and neither is the more specific, so %s is always denied", other.GetName(), other.Shared),
				"add a route for "+other.Shared+", or narrow one of the two")
		}
		if wider, isWithin := withinPublic[route]; isWithin {
			add(RouteOverlap, Note, wider.Route, fmt.Sprintf("is within the public route %q, so without it anyone could reach %s", wider.GetName(), wider.Shared),
				"narrow the public route, or keep a test that such a request is denied")
		}
		unused := slices.DeleteFunc(route.Unused(), func(name string) bool { return strings.HasPrefix(name, "_") })
		if len(unused) > 0 {
			add(UnusedVariable, Note, route, "does not use {"+strings.Join(unused, "} or {")+"}, so the answer is the same for every value",
				"put it in the resource, or start its name with an underscore")
		}
	}
	return findings
}

// lintRoutedRuleSets compares the rule sets that routes name with those routes.
func lintRoutedRuleSets(snapshot *snapshot.Snapshot, routes []*gateway.Route) []Finding {
	var findings []Finding
	bySet := routeMethods(routes)
	delete(bySet, "")
	for _, name := range slices.Sorted(maps.Keys(bySet)) {
		rules, refusal := guard.RulesOf(snapshot.Policies, name)
		if refusal != nil {
			first := routes[slices.IndexFunc(routes, func(route *gateway.Route) bool { return route.GetRuleSet() == name })]
			findings = append(findings, Finding{
				UnknownRuleSet, Note, snapshot.Positions.Of(first.ID()),
				fmt.Sprintf("the rule set %q is not here, so its rules were not compared with its routes; a server without it denies them", name),
				"correct the name, or give --rules " + name + "=PATH",
			})
			continue
		}
		for _, finding := range unreachedRules(rules, bySet[name]) {
			if snapshot.Mounted[name] == nil { // Its files are within an object.
				finding.Message = fmt.Sprintf("rule set %q: %s: %s", name, finding.Position, finding.Message)
				finding.Position = snapshot.Positions.Of(catalog.ID{Kind: guard.RuleSetKind.Name, Key: name})
			}
			findings = append(findings, finding)
		}
	}
	return findings
}

var routeWording = strings.NewReplacer(
	neverFires, "this deny fires on no route", allowsNoCall, "this rule allows no request through a gateway",
	"the method's option", "the route", "method", "route")

// unreachedRules gives no errors, since a set may have followers too.
func unreachedRules(rules *casbin.Policy, routes []Method) []Finding {
	l := &linter{guardIndex: newGuardIndex(rules, newSubjectTable()), misspelt: map[string]bool{}}
	l.checkOnlyMethods(custom.Of(rules), routes)
	for i := range l.findings {
		finding := &l.findings[i]
		finding.Message, finding.Fix = routeWording.Replace(finding.Message), routeWording.Replace(finding.Fix)
		if finding.Severity == Error {
			finding.Severity = Warning
		}
	}
	return l.findings
}

// checkMethodsAndRoutes checks the server's own rules.
func (l *linter) checkMethodsAndRoutes(own *custom.Policy, methods, routes []Method) {
	start := len(l.findings)
	l.checkMethods(slices.Concat(methods, routes))
	if len(routes) == 0 {
		return
	}
	if own != nil {
		l.checkOwnMethods(own, allMethods(slices.Concat(methods, routes)))
	}
	wording := strings.NewReplacer("no method", "no method or route", "known method", "known method or route")
	for i := start; i < len(l.findings); i++ {
		l.findings[i].Message = wording.Replace(l.findings[i].Message)
	}
}
