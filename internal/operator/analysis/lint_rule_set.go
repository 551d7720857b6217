package analysis

import (
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/gateway"
)

// RuleSetOptions say what is known about a rule set, beside its next rules.
type RuleSetOptions struct {
	Followers *Followers
	// Those of Routes that have the set's Name count as the followers' methods do.
	Name   string
	Routes []*gateway.Route
	// Live is nil for a new set.
	Live *casbin.Policy
	// AllowUnmatched makes a warning of a deny that no reported method can trigger.
	AllowUnmatched bool
}

// LintRuleSet returns the findings about the next rules of a set. The followers' methods are taken to be
// all that there are, unless they say otherwise. An error that the live rules have too is only
// a warning, so that the removal of a method does not block every later edit.
func LintRuleSet(next *casbin.Policy, options RuleSetOptions) []Finding {
	findings := options.lint(next)
	isError := func(finding Finding) bool { return finding.Severity == Error }
	if options.Live == nil || !slices.ContainsFunc(findings, isError) {
		return findings
	}
	type fault struct {
		check Check
		rule  string
	}
	liveRules, nextRules, isLive := ruleTexts(options.Live), ruleTexts(next), map[fault]bool{}
	for _, finding := range options.lint(options.Live) {
		if rule := liveRules[finding.Position]; isError(finding) && rule != "" {
			isLive[fault{finding.Check, rule}] = true
		}
	}
	for i, finding := range findings {
		if isError(finding) && isLive[fault{finding.Check, nextRules[finding.Position]}] {
			findings[i].Severity = Warning
			findings[i].Message += "; it is live already"
		}
	}
	return findings
}

func ruleTexts(policy *casbin.Policy) map[source.Position]string {
	texts := map[source.Position]string{}
	if own := custom.Of(policy); own != nil {
		for _, rule := range own.Rules {
			texts[rule.Position()] = rule.String()
		}
		return texts
	}
	for rule := range policy.Rules() {
		texts[positionOf(&rule)] = rule.String()
	}
	return texts
}

func (o RuleSetOptions) lint(policy *casbin.Policy) []Finding {
	return lintRules(policy, policy.Warnings(), func(l *linter) {
		methods, start := o.Followers.Methods(l.mode), len(l.findings)
		if len(methods) == 0 {
			return
		}
		l.checkOnlyMethods(custom.Of(policy), append(methods, routeMethods(o.Routes)[o.Name]...))
		isIncomplete := o.Followers.Incomplete(l.mode) != ""
		for i := start; i < len(l.findings); i++ {
			o.qualify(&l.findings[i], isIncomplete)
		}
	})
}

// checkOnlyMethods checks rules that are for these methods alone. Own is nil under a built-in model.
func (l *linter) checkOnlyMethods(own *custom.Policy, methods []Method) {
	if own != nil {
		l.checkOwnMethods(own, methods)
	}
	for _, index := range l.indexes() {
		check := newMethodCheck(l, methods, index, true)
		check.isComplete = true
		check.run()
	}
}

// qualify weakens a finding that holds only if the reported methods are all that there are.
func (o RuleSetOptions) qualify(finding *Finding, isIncomplete bool) {
	switch {
	case finding.Severity == Error && (isIncomplete || o.AllowUnmatched):
		finding.Severity = Warning
		finding.Message = strings.Replace(finding.Message, neverFires, firesOnNoKnownMethod, 1)
	case finding.Severity == Error:
		finding.Fix += "; if it is for a method that is not deployed yet, or for what only a resolver names, push with --allow-unmatched"
	case isIncomplete && strings.HasPrefix(finding.Message, allowsNoCall):
		finding.Severity = Note
	}
}

// checkOwnMethods finds the rules under a model of their own whose resource and action no method has.
// A box holds all that its rule matches, so no rule is reported that could match.
func (l *linter) checkOwnMethods(p *custom.Policy, methods []Method) {
	view := newOwnView(p, new(stepBudget(DefaultMaxSteps)))
	if view.isTooLarge {
		return
	}
	var allowable, deniable tree
	for i := range methods {
		m := &methods[i]
		for _, need := range m.needs {
			allowable.rules = append(allowable.rules, &rule{region: operation{m, need}.target(l.mode.UsesPaths(m.declared))})
		}
		for _, need := range m.deniable {
			deniable.rules = append(deniable.rules, &rule{region: operation{m, need}.target(l.mode.UsesPaths(m.declared))})
		}
	}
	isMatched := map[*custom.Row]bool{}
	for _, templates := range append(slices.Collect(maps.Values(view.byRole)), view.unkeyed) {
		for _, t := range templates {
			isMatched[t.rule] = isMatched[t.rule] || t.reaches(&allowable) || (t.denies && t.reaches(&deniable))
		}
	}
	for _, rule := range p.Rules {
		if matched, hasBox := isMatched[rule]; hasBox && !matched {
			severity, consequence := unmatchedSeverity(rule.Effect == custom.Allow)
			l.addf(UnmatchedRule, severity, rule.Position(), "correct the name, or remove the rule", "%s: no method has its resource and action", consequence)
		}
	}
}

// reaches reports whether the box has the resource and the action of one of the targets.
func (b *box) reaches(targets *tree) bool {
	admits := func(axis, value string) bool {
		choices := b.on(axis)
		return choices == nil || slices.ContainsFunc(choices, func(c choice) bool { return patternsOverlap(c.pattern, value) })
	}
	return !targets.overlapping(b.bounds()[:firstKey], func(target *rule) bool {
		return !admits(resourceAxis, target.resource()) || !admits(actionAxis, target.action())
	})
}
