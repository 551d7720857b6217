package analysis

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

// checkOwnModel runs the checks of rules that have a Casbin model of their own.
func (l *linter) checkOwnModel(p *custom.Policy) {
	for _, alternative := range p.Unindexed() {
		l.addf(UnindexedMatcher, Note, p.Model.Position("m"), "if there are many rules, add an equality or a role test of a rule's field",
			"every rule is tested on every request, as this gives no index: %s", alternative)
	}
	l.checkPatterns(p)
	if p.Model.ReadsRules() {
		l.checkShadowedRules(p)
	}
	l.checkOwnLinks(p)
}

func (l *linter) checkPatterns(p *custom.Policy) {
	for i, field := range p.Model.Fields {
		causes := map[string]string{}
		for _, rule := range p.Rules {
			if rule.Effect == custom.Deny && p.Model.Dialect == custom.Stock {
				continue // The loader has warned of it.
			}
			why, isKnown := causes[rule.Fields[i]]
			if !isKnown {
				why = field.Misleads(rule.Fields[i])
				causes[rule.Fields[i]] = why
			}
			if why != "" {
				problem := source.Problem{Position: rule.Position(), Message: "this rule may not match what it seems to: " + why}
				l.findings = append(l.findings, findingOf(MisleadingPattern, Warning, problem, rewritePattern))
			}
		}
	}
}

// checkShadowedRules finds the rules that decide nothing. All of them can be removed
// at once, as a rule that has been reported is no reason to report an earlier one.
func (l *linter) checkShadowedRules(p *custom.Policy) {
	comparer, reported := custom.NewComparer(p), make([]bool, len(p.Rules))
	firstWith := make(map[string]int, len(p.Rules))
	keyOf := func(rule *custom.Row) string { return strings.Join(rule.Fields, "\x00") }
	for place, rule := range slices.Backward(p.Rules) {
		firstWith[keyOf(rule)] = place
	}
	for place, rule := range slices.Backward(p.Rules) {
		if rule.Effect == custom.Indeterminate || (rule.Effect == custom.Allow && p.Model.Effect == custom.DenyOverride) {
			continue // The loader has warned of it.
		}
		if !comparer.CanMatch(rule) {
			severity, consequence := unmatchedSeverity(rule.Effect == custom.Allow)
			l.addf(UnmatchedRule, severity, rule.Position(), "correct the rule, or the matcher", "%s: the matcher is false for it, whatever the request", consequence)
			continue
		}
		var cover *custom.Row
		for _, at := range append(comparer.Candidates(rule), firstWith[keyOf(rule)]) {
			other := p.Rules[at]
			// A cover of the other effect says more, so it replaces one of the same.
			isNews := cover == nil || (cover.Effect == rule.Effect && other.Effect != rule.Effect)
			if isNews && at != place && !reported[at] && prevails(p.Model.Effect, other, rule, at < place) && comparer.Covers(other, rule) {
				cover = other
			}
		}
		if cover != nil {
			reported[place] = true
			l.reportShadowed(p.Model.Effect, rule, cover)
		}
	}
}

// prevails reports whether a rule decides nothing where another matches too.
func prevails(effect custom.Effect, other, rule *custom.Row, isEarlier bool) bool {
	if effect.ByOrder() {
		return isEarlier
	}
	return other.Effect == rule.Effect || other.Effect == custom.Deny
}

func (l *linter) reportShadowed(effect custom.Effect, rule, cover *custom.Row) {
	const reorder = "the first rule that matches decides, so put this one before the other, or remove it"
	switch at := rule.Position(); {
	case rule.Effect == cover.Effect:
		l.addf(RedundantRule, Note, at, "remove it, or narrow the other", "this rule adds nothing to %s (%s)", cover.Position(), cover)
	case rule.Effect == custom.Deny:
		l.addf(DeadDeny, Error, at, reorder, "this deny never fires, because of %s (%s)", cover.Position(), cover)
	case effect.ByOrder():
		l.addf(DeadAllow, Warning, at, reorder, "this rule never allows anything, because of %s (%s)", cover.Position(), cover)
	default:
		l.addf(DeadAllow, Warning, at, narrowDeny, "this rule never allows anything, because of %s (%s)", cover.Position(), cover)
	}
}

// ownVocabulary returns the names in the rules and links, by the part of the request that they are tested against.
func ownVocabulary(p *custom.Policy) []usage {
	v := vocabulary{indexes: map[spelling]int{}}
	nouns := map[string]string{} // These are by role definition.
	for i, field := range p.Model.Fields {
		at := slices.IndexFunc(field.Uses, func(use custom.Use) bool { return nounOf(use.With) != "" })
		if at < 0 {
			continue
		}
		for _, use := range field.Uses {
			nouns[use.Function] = nounOf(use.With)
		}
		for _, rule := range p.Rules {
			v.add(nounOf(field.Uses[at].With), "", rule.Fields[i], rule.Position())
		}
	}
	links := slices.DeleteFunc(slices.Clone(p.Links), func(link *custom.Row) bool { return nouns[link.Type] == "" })
	for _, link := range links {
		v.add(nouns[link.Type], "", link.Role(), link.Position())
		if link.Domain() != "" {
			v.add(domainNoun(p.Model, link.Type), "", link.Domain(), link.Position())
		}
	}
	known := len(v.usages)
	for _, link := range links {
		v.add(nouns[link.Type], "", link.Member(), link.Position())
	}
	for i := range v.usages {
		u := &v.usages[i]
		u.isID = u.noun == subjectNoun && (i >= known || strings.HasPrefix(u.name, userPrefix))
	}
	return v.usages
}

const subjectNoun = "subject"

// nounOf returns the word for the values of a part of the request, or "" if they are not names.
func nounOf(operand custom.Operand) string {
	switch operand.Kind {
	case custom.Caller:
		return subjectNoun
	case custom.Action:
		return "action"
	case custom.ResourceType:
		return "resource"
	case custom.Dimension, custom.Attribute, custom.Claim:
		return operand.Name + " value"
	default:
		return ""
	}
}

func domainNoun(model *custom.Model, definition string) string {
	for _, alternative := range model.Alternatives {
		for _, test := range alternative.Tests {
			if test.Kind == custom.RoleTest && test.Function == definition && nounOf(test.Args[2]) != "" {
				return nounOf(test.Args[2])
			}
		}
	}
	return "domain"
}
