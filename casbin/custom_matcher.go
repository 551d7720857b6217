package casbin

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/casbin/casbin/v2/model"
	"github.com/casbin/govaluate"
)

// A caller is several subjects at once, so r.sub is not a string that a matcher
// could compare. It may appear only where there is one answer for the whole caller.

// The patterns below see a matcher as Casbin has it, with "r_sub" for "r.sub".
const (
	effectField = "p_eft"
	literal     = `"[^"]*"|'[^']*'`
	operand     = `(p_\w+|` + literal + `)`
)

var (
	literals      = regexp.MustCompile(literal)
	variables     = regexp.MustCompile(`(\.?\b[A-Za-z_]\w*)\s*(\(?)`)
	subjectEquals = regexp.MustCompile(`(^|&&|\|\||\()\s*(?:r_sub\s*==\s*` + operand + `|` + operand + `\s*==\s*r_sub)\s*($|&&|\|\||\))`)
	subjectTests  = regexp.MustCompile(`\b(g|isCaller)\s*\(\s*r_sub\s*,`)
	strayTests    = regexp.MustCompile(`\br_sub\b|\bg\s*\(`)
)

// fieldUse is how a matcher uses a rule's field, which decides how it is checked.
type fieldUse struct {
	subject, dimensions, prefix, regexp bool
	// path is set if the field is matched against a path from its start.
	path bool
}

func (m *customModel) readMatcher() error {
	matcher := &m.casbin["m"]["m"].Value
	for subjectEquals.MatchString(*matcher) { // Neighbours share an operator, so one pass is not enough.
		*matcher = subjectEquals.ReplaceAllString(*matcher, "${1}isCaller(r_sub, ${2}${3})${4}")
	}
	code := literals.ReplaceAllString(*matcher, "0")
	if err := m.checkVariables(code); err != nil {
		return err
	}
	functions := model.LoadFunctionMap()
	for name, function := range m.functions(nil, nil) {
		functions.AddFunction(name, function)
	}
	if _, err := govaluate.NewEvaluableExpressionWithFunctions(*matcher, functions.GetFunctions()); err != nil {
		return m.errorAt("m", "the matcher does not compile: %v", err)
	}
	if strayTests.MatchString(subjectTests.ReplaceAllString(code, "")) {
		return m.errorAt("m", "a caller is several subjects, so test r.sub only as in g(r.sub, p.sub) or r.sub == p.sub; use g2 to link anything else")
	}
	for _, field := range m.fields {
		passedTo := func(functions, first string) bool {
			return regexp.MustCompile(fmt.Sprintf(`\b(%s)\s*\(\s*%s\s*,\s*%s\s*[,)]`, functions, first, field)).MatchString(code)
		}
		path := m.request[1]
		equalsPath := regexp.MustCompile(fmt.Sprintf(`\b(%[1]s\s*==\s*%[2]s|%[2]s\s*==\s*%[1]s)\b`, path, field)).MatchString(code)
		m.uses = append(m.uses, fieldUse{
			subject:    passedTo("g|isCaller", "r_sub"),
			dimensions: passedTo("dimensionMatch", "r_dimensions"),
			prefix:     passedTo("keyMatch", `[\w.]+`),
			regexp:     passedTo("regexMatch", `[\w.]+`),
			path:       m.mode == ModePath && (equalsPath || passedTo(`keyMatch\d?|globMatch`, path)),
		})
	}
	return nil
}

// checkVariables finds the mistakes that Casbin would notice only when a request reaches them, or never.
func (m *customModel) checkVariables(code string) error {
	used := map[string]bool{}
	for _, match := range variables.FindAllStringSubmatch(code, -1) {
		name, isCall := match[1], match[2] != ""
		used[name] = true
		switch {
		case name == "eval":
			return m.errorAt("m", "eval is not supported, as the expressions in rules could not be checked")
		case isCall, name[0] == '.', slices.Contains([]string{"true", "false", "in", "IN"}, name):
		case !slices.Contains(m.request, name) && !slices.Contains(m.fields, name):
			return m.errorAt("m", "the matcher names %s, which is not defined", dotted(name))
		}
	}
	for _, field := range m.fields {
		if !used[field] && field != effectField {
			return m.errorAt("m", "the matcher ignores %s, so rules would match more than they say", dotted(field))
		}
	}
	if !strings.Contains(code, "p_") {
		return m.errorAt("m", "the matcher ignores the rules")
	}
	return nil
}

// dotted returns a variable as its author wrote it.
func dotted(name string) string {
	if strings.HasPrefix(name, "r_") || strings.HasPrefix(name, "p_") {
		return name[:1] + "." + name[2:]
	}
	return name
}
