package inspection

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// customValues yields the names that rules with a model of their own give to one kind of operand,
// each with the operand's name. It leaves out patterns.
func (s *suggester) customValues(kinds ...custom.OperandKind) func(yield func(name, value string) bool) {
	own := custom.Of(s.policy())
	return func(yield func(name, value string) bool) {
		if own == nil {
			return
		}
		for i, field := range own.Model.Fields {
			at := slices.IndexFunc(field.Uses, func(use custom.Use) bool { return slices.Contains(kinds, use.With.Kind) })
			if at < 0 {
				continue
			}
			for _, rule := range own.Rules {
				for _, value := range namesIn(own.Model.Pattern(field.Uses[at].Function, rule.Fields[i]), rule.Fields[i]) {
					if !yield(field.Uses[at].With.Name, value) {
						return
					}
				}
			}
		}
	}
}

// namesIn returns the values that a field spells out. The pattern is nil if it is none.
func namesIn(compiled *pattern.Pattern, text string) []string {
	names := []string{text}
	if compiled != nil {
		names = compiled.Examples(star)
	}
	return slices.DeleteFunc(names, func(name string) bool { return strings.Contains(name, star) })
}

// customSubjects is [suggester.ruleSubjects] for such rules. It marks a name that a link makes a role.
func (s *suggester) customSubjects(yield func(string) bool) {
	own := custom.Of(s.policy())
	if own == nil {
		return
	}
	offer := func(name string) bool {
		if own.IsRole(name) && !strings.HasPrefix(name, rolePrefix) {
			name = rolePrefix + name
		}
		return yield(name)
	}
	for _, name := range s.customValues(custom.Caller) {
		if !offer(name) {
			return
		}
	}
	for _, link := range own.Links {
		if own.Model.Roles[link.Type].OfCaller && (!offer(link.Member()) || !offer(link.Role())) {
			return
		}
	}
}
