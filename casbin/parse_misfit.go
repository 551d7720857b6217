package casbin

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/internal/lib/source"
)

var (
	httpMethod    = regexp.MustCompile(`\b(GET|POST|PUT|PATCH|DELETE)\b`)
	requestField  = regexp.MustCompile(`\br\.\w`)
	otherLinkType = regexp.MustCompile(`^g[2-9]$`)
)

// rowSurvey describes the rows of a policy, to tell rules for another model from rules with mistakes.
type rowSurvey struct {
	rules int
	// fields is the length of every rule, unless isUneven is set.
	fields   int
	isUneven bool
	// These count rules.
	withEffect, withPriority, withCondition, withObject, withMethod, withExpression int

	hasLinks, hasDomainLinks, hasOtherLinks bool
}

// misfit returns one error, in place of one for each line, if the files
// failed because they lack the model that they were written for. Otherwise it returns nil.
func (p *parser) misfit(files []File) error {
	if len(p.errors) == 0 || p.model != nil || findModel(files) != nil {
		return nil
	}
	// The first reading may have stopped before it came to the links.
	second := &parser{config: p.config, report: report{counts: map[string]int{}}, survey: new(rowSurvey)}
	for _, file := range files {
		second.parseFile(file)
	}
	kind, isMisfit := second.survey.model()
	if !isMisfit || len(second.errors) > 0 {
		return nil
	}
	offer := "`postern init --help` lists the common ones"
	if kind != "" {
		offer = "`postern init --model " + kind + "` writes a common one of this shape"
	}
	first := p.errors.Sorted()[0]
	return source.Errorf(first.Position, "these rules fit neither built-in model: put their Casbin model beside them as model.conf (%s). Without one, %s",
		offer, first.Message)
}

func (s *rowSurvey) add(kind string, fields []cell) {
	switch {
	case kind == "p" && len(fields) > 0:
		s.addRule(fields)
	case kind == "g":
		s.hasLinks = true
		s.hasDomainLinks = s.hasDomainLinks || len(fields) == 3
	case otherLinkType.MatchString(kind):
		s.hasOtherLinks = true
	}
}

func (s *rowSurvey) addRule(fields []cell) {
	s.isUneven = s.isUneven || (s.rules > 0 && len(fields) != s.fields)
	s.fields = len(fields)
	s.rules++
	count := func(counter *int, holds bool) {
		if holds {
			*counter++
		}
	}
	first, last := fields[0].text, fields[len(fields)-1].text
	effect, _, _ := strings.Cut(last, "#")
	_, isEffect := parseEffect(strings.TrimSpace(effect))
	_, notNumber := strconv.Atoi(first)
	count(&s.withEffect, isEffect)
	count(&s.withPriority, notNumber == nil)
	count(&s.withMethod, httpMethod.MatchString(last))
	count(&s.withExpression, requestField.MatchString(first))
	if len(fields) >= pathRuleCells-1 {
		dimensions := fields[3].text
		count(&s.withCondition, strings.Contains(dimensions, "="))
		count(&s.withObject, dimensions != wildcard && dimensions != "")
	}
}

// model reports whether the rows are meant for a model of their own, and names a fitting one of `postern init`, if any.
func (s *rowSurvey) model() (kind string, isMisfit bool) {
	const pathFields, resourceFields = pathRuleCells - 1, resourceRuleCells - 1
	switch {
	case s.rules == 0 || s.isUneven || s.withCondition > 0:
		return "", false
	case s.withEffect == 0 && s.fields == 3:
		return s.modelOfThreeFields(), true
	case s.withEffect == 0 && s.fields == 4 && s.hasDomainLinks && !s.hasOtherLinks:
		return "domains", true
	case s.withEffect == 0:
		return "", s.rules > 1 && (s.fields < pathFields || s.withObject > 0) // Otherwise the effect is misspelt, or left out.
	case s.withEffect < s.rules:
		return "", false
	case s.hasOtherLinks, s.hasDomainLinks && s.fields == resourceFields && s.withObject > 0:
		return "", true
	case s.fields == resourceFields && s.withPriority == s.rules:
		return "priority", true
	case s.fields == resourceFields && s.withObject > 0:
		return "argocd", true
	default:
		return "", s.rules > 1 && s.fields != pathFields && s.fields != resourceFields
	}
}

func (s *rowSurvey) modelOfThreeFields() string {
	switch {
	case s.hasDomainLinks:
		return ""
	case s.withExpression > 0:
		return "abac"
	case s.hasOtherLinks:
		return "resource-roles"
	case s.withMethod > 0:
		return "restful"
	case s.hasLinks:
		return "rbac"
	default:
		return "acl"
	}
}
