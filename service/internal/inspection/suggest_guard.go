package inspection

import (
	"iter"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/policy/admin"
)

const rolePrefix = "role:"

// The rights that Postern's own methods need supply names where the rules have only wildcards.
var (
	ownTypes = sync.OnceValue(func() []analysis.Need { return analysis.OwnNeeds(false) })
	ownPaths = sync.OnceValue(func() []analysis.Need { return analysis.OwnNeeds(true) })
)

func (s *suggester) entities() {
	scan(s, directory.Kind, func(entity *posternv1.Entity) { s.offer(entity.GetId()) })
}

func (s *suggester) guardSubjects() {
	s.entities()
	for subject := range s.ruleSubjects {
		if !strings.Contains(subject, ":") {
			s.offer("user:" + subject)
		} else if !strings.HasPrefix(subject, rolePrefix) {
			s.offer(subject)
		}
	}
}

func (s *suggester) guardRoles() {
	scan(s, directory.Kind, func(entity *posternv1.Entity) { s.offer(entity.GetRoles()...) })
	for subject := range s.ruleSubjects {
		// Every subject has role:unknown implicitly.
		if role, isRole := strings.CutPrefix(subject, rolePrefix); role != "unknown" && (isRole || !strings.Contains(subject, ":")) {
			s.offer(role)
		}
	}
}

func (s *suggester) guardResources() {
	for _, resource := range s.customValues(custom.ResourceType) {
		s.offer(resource)
	}
	prefixes := map[string]bool{}
	for rule := range s.rules() {
		if prefix, isPattern := strings.CutSuffix(rule.Resource, star); isPattern {
			prefixes[strings.TrimPrefix(prefix, "/")] = true
		} else {
			s.offer(rule.Resource)
		}
	}
	// A rule for everything does not show that the policy is for Postern, so its names must not crowd out the others.
	shortest := 1
	if len(s.values) == 0 {
		shortest = 0
	}
	for _, need := range s.ownNeeds() {
		name := strings.TrimPrefix(need.Resource, "/")
		for length := shortest; length <= len(name); length++ {
			if prefixes[name[:length]] {
				s.offer(need.Resource)
			}
		}
	}
}

func (s *suggester) guardActions() {
	for _, action := range s.customValues(custom.Action) {
		s.offer(action)
	}
	anyAction := false
	for rule := range s.rules() {
		if s.matchesResource(rule.Resource) {
			s.offerNames(rule.Action)
			anyAction = anyAction || rule.Action == star
		}
	}
	isOwn := false
	for _, need := range s.ownNeeds() {
		if s.resource != "" && s.matchesResource(need.Resource) {
			s.offer(need.Action)
			isOwn = true
		}
	}
	if anyAction && !isOwn {
		s.offer(admin.Read, admin.Write, admin.Delete)
	}
}

func (s *suggester) guardDimensions() {
	for key, value := range s.customValues(custom.Dimension, custom.Attribute) {
		s.offer(key + "=" + value)
	}
	var ownKeys []string
	for _, need := range s.ownNeeds() {
		if need.Resource == s.resource {
			ownKeys = append(ownKeys, need.Dimensions...)
		}
	}
	for rule := range s.rules() {
		if rule.Dimensions == star || !s.matchesResource(rule.Resource) {
			continue
		}
		for condition := range strings.SplitSeq(rule.Dimensions, "&") {
			plain, _ := url.PathUnescape(condition) // The parser let only valid escapes through.
			s.offer(plain)
		}
	}
	// In a question too, a star stands for all values. It is offered for keys that no rule gives a value.
	for _, key := range ownKeys {
		if !slices.ContainsFunc(s.values, func(value string) bool { return strings.HasPrefix(value, key+"=") }) {
			s.offer(key + "=" + star)
		}
	}
}

// matchesResource reports whether a rule's resource matches the chosen one, or none is chosen.
func (s *suggester) matchesResource(pattern string) bool {
	resource := strings.TrimPrefix(s.resource, "/")
	stem, isPattern := strings.CutSuffix(strings.TrimPrefix(pattern, "/"), star)
	return s.resource == "" || resource == stem || (isPattern && strings.HasPrefix(resource, stem))
}

// policy returns the rules that the question is for, or empty ones if the caller may not read them.
func (s *suggester) policy() *casbin.Policy {
	need := readRules
	if s.ruleSet != "" {
		need = admin.OnRuleSet(s.ruleSet, admin.Read)
	}
	rules, refusal := guard.RulesOf(s.view.Policies, s.ruleSet)
	if refusal != nil || !s.view.Allows(need) {
		return new(casbin.Policy)
	}
	return rules
}

// rules yields the rules that decide questions: path rules only where there are no others.
func (s *suggester) rules() iter.Seq[casbin.Rule] {
	policy := s.policy()
	byPath := policy.Mode() == casbin.ModePath
	return func(yield func(casbin.Rule) bool) {
		for rule := range policy.Rules() {
			if rule.IsPath() == byPath && !yield(rule) {
				return
			}
		}
	}
}

// ruleSubjects yields the subjects of rules and links. A bare one is both a role and a user.
func (s *suggester) ruleSubjects(yield func(string) bool) {
	for rule := range s.rules() {
		if !yield(rule.Subject) {
			return
		}
	}
	for link := range s.policy().Links() {
		if !yield(link.Member) || !yield(link.Role) {
			return
		}
	}
	s.customSubjects(yield)
}

func (s *suggester) ownNeeds() []analysis.Need {
	switch {
	case s.ruleSet != "" || !s.view.Allows(readRules):
		return nil
	case s.view.Guard.Mode() == casbin.ModePath:
		return ownPaths()
	default:
		return ownTypes()
	}
}
