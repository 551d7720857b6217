// Package custom decides by an operator's own Casbin model.
//
// [ReadModel] checks the model and reads its matcher as alternatives, each a conjunction
// of tests. [Compile] indexes the rules by those tests. For a request, the index finds
// the rules that can match, and a Casbin enforcer decides over them.
//
// The enforcer runs a translation of the matcher, in which the caller has several
// names, role links have any depth, and each pattern is compiled once.
package custom

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/casbin/casbin/v2/constant"
	"github.com/casbin/govaluate"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/lib/source"
)

// Options are what a program adds to a model.
type Options struct {
	// Prefixed asks for Postern's reading of names and paths, if the request is that of a built-in model.
	Prefixed  bool
	Functions map[string]func(args ...any) (any, error)
	// RoleMatchers and DomainMatchers are by role definition, such as "g".
	RoleMatchers, DomainMatchers map[string]func(name, pattern string) bool
	// MatchDimensions is the function dimensionMatch.
	MatchDimensions func(dimensions map[string]string, conditions string) bool
}

// Dialect says how the names in rules are read.
type Dialect int

// The dialects.
const (
	// Stock rules mean what they mean to Casbin.
	Stock Dialect = iota
	// PrefixedResources and PrefixedPaths name subjects as Postern's resource and path rules do.
	PrefixedResources
	PrefixedPaths
)

// Effect is how the rules that match combine. Its values are Casbin's.
type Effect string

// The effects.
const (
	AllowOverride   Effect = constant.AllowOverrideEffect
	DenyOverride    Effect = constant.DenyOverrideEffect
	AllowAndDeny    Effect = constant.AllowAndDenyEffect
	Priority        Effect = constant.PriorityEffect
	SubjectPriority Effect = constant.SubjectPriorityEffect
)

// ByOrder reports whether the first rule that matches decides.
func (e Effect) ByOrder() bool { return e == Priority || e == SubjectPriority }

// The fields of a rule that mean something outside the matcher.
const (
	EffectField   = "eft"
	PriorityField = constant.PriorityIndex
)

// Model is an operator's model that has passed every check.
type Model struct {
	Dialect Dialect
	// Request has what each field of the request gets.
	Request []Operand
	Fields  []Field
	Roles   map[string]*RoleDefinition
	Effect  Effect
	// Alternatives is the matcher: it holds if one of them does.
	Alternatives []*Alternative
	Warnings     source.Problems

	options     Options
	fieldNames  []string
	definitions map[string]*definition
	// variables is by the names that Casbin uses, such as "r_sub".
	variables map[string]Operand
	functions map[string]govaluate.ExpressionFunction
	matcher   *expression
	// reads covers the matcher, and the expressions in rules.
	reads reads
	// patterns and expressions hold those of the rules, compiled.
	patterns    map[patternKey]*pattern.Pattern
	expressions map[string]*expression
	// hasBadPattern is set if a rule's pattern does not compile.
	hasBadPattern bool
}

// RoleDefinition describes the links of one type, such as "g".
type RoleDefinition struct {
	HasDomain bool
	// OfCaller and OfValues say whose roles are asked for.
	OfCaller, OfValues bool
	// TakesAnyText is set if a member or a domain does not come from the request, as in g(r.sub, p.sub, "*").
	TakesAnyText bool
	// MatchRole and MatchDomain are set if links can hold patterns.
	MatchRole, MatchDomain func(name, pattern string) bool

	// onlyStars is set if MatchDomain is keyMatch.
	onlyStars bool
}

// CanMatchOthers reports whether a link's domain may stand for other domains too.
func (d *RoleDefinition) CanMatchOthers(domain string) bool {
	return d.MatchDomain != nil && (!d.onlyStars || strings.Contains(domain, "*"))
}

// ReadModel reads a model, and refuses one under which Casbin could overlook a deny.
func ReadModel(file source.File, options Options) (*Model, error) {
	definitions, err := readDefinitions(file)
	if err != nil {
		return nil, err
	}
	m := &Model{
		options: options, definitions: definitions, Roles: map[string]*RoleDefinition{}, variables: map[string]Operand{},
		patterns: map[patternKey]*pattern.Pattern{}, expressions: map[string]*expression{}, functions: functionsWith(options.Functions),
	}
	for _, read := range []func() error{m.readRequest, m.readFields, m.readRoles, m.readEffect, m.readMatcher} {
		if err := read(); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// Position returns where a definition, such as "m", starts.
func (m *Model) Position(definition string) source.Position {
	return m.definitions[definition].position(0)
}

// FieldNames returns the names of a rule's fields. The result must not be modified.
func (m *Model) FieldNames() []string { return m.fieldNames }

// FieldIndex returns the place of a rule's field, or -1.
func (m *Model) FieldIndex(name string) int {
	return slices.Index(m.fieldNames, name)
}

// ReadsRules reports whether the matcher names any field of a rule.
func (m *Model) ReadsRules() bool { return m.matcher.rule }

// ReadsClaims reports whether a decision can depend on the caller's claims.
func (m *Model) ReadsClaims() bool { return m.reads.claims }

// requestNames has the names of the request's fields that are not dimensions, the preferred one first.
var requestNames = map[OperandKind][]string{
	Caller:        {"sub", "subject", "user"},
	Action:        {"act", "action", "method"},
	ResourceType:  {"resource_type", "res", "resource", "obj", "object", "path", "rpc"},
	AllDimensions: {"dimensions", "dims"},
}

var (
	builtinRequest = regexp.MustCompile(`^sub (resource_type|resource|res|obj|path) (action|act)( dimensions)?$`)
	fieldName      = regexp.MustCompile(`^_*[A-Za-z0-9]\w*$`)
)

func (m *Model) readRequest() error {
	names, err := m.readNames("r", "request")
	if err != nil {
		return err
	}
	for _, name := range names {
		m.Request = append(m.Request, Operand{Kind: Dimension, Name: name})
	}
	for kind, choices := range requestNames {
		if at := slices.IndexFunc(choices, func(name string) bool { return slices.Contains(names, name) }); at >= 0 {
			m.Request[slices.Index(names, choices[at])].Kind = kind
		}
	}
	if left := m.requestIndex(Dimension); left >= 0 && m.requestIndex(ResourceType) < 0 {
		m.Request[left].Kind = ResourceType
	}
	for _, field := range m.Request {
		m.variables["r_"+field.Name] = field
	}
	if m.options.Prefixed && builtinRequest.MatchString(strings.Join(names, " ")) {
		m.Dialect = PrefixedPaths
		if m.requestIndex(AllDimensions) >= 0 {
			m.Dialect = PrefixedResources
		}
	}
	return nil
}

func (m *Model) requestIndex(kind OperandKind) int {
	return slices.IndexFunc(m.Request, func(field Operand) bool { return field.Kind == kind })
}

func (m *Model) readFields() error {
	names, err := m.readNames("p", "rule")
	m.fieldNames = names
	for i, name := range names {
		m.Fields = append(m.Fields, Field{Name: name})
		m.variables["p_"+name] = Operand{Kind: RuleField, Name: name, Field: i}
	}
	return err
}

func (m *Model) readNames(key, of string) ([]string, error) {
	var names []string
	offset := 0
	for part := range strings.SplitSeq(m.definitions[key].value, ",") {
		name := strings.TrimSpace(part)
		if !fieldName.MatchString(name) || slices.Contains(names, name) {
			at := m.definitions[key].position(offset + strings.Index(part, name))
			return nil, source.Errorf(at, "each field of a %s needs a name of its own, which %.40q is not", of, name)
		}
		names = append(names, name)
		offset += len(part) + len(",")
	}
	return names, nil
}

func (m *Model) readRoles() error {
	for _, key := range slices.Sorted(maps.Keys(m.definitions)) {
		switch form := withoutSpaces(m.definitions[key].value); {
		case key[0] != 'g':
		case strings.Contains(form, "("):
			return source.Errorf(m.Position(key), "the role definition %s has conditions on its links, which need functions that a model cannot name", key)
		case form != "_,_" && form != "_,_,_":
			return source.Errorf(m.Position(key), `a role definition must be "_, _", or "_, _, _" with a domain`)
		default:
			m.Roles[key] = &RoleDefinition{
				HasDomain: form == "_,_,_", MatchRole: m.options.RoleMatchers[key], MatchDomain: m.options.DomainMatchers[key],
			}
		}
	}
	for key := range m.options.RoleMatchers {
		if m.Roles[key] == nil {
			return source.Errorf(source.Position{File: m.Position("r").File}, "a role matcher was given for %q, which the model does not define", key)
		}
	}
	for key := range m.options.DomainMatchers {
		if m.Roles[key] == nil || !m.Roles[key].HasDomain {
			return source.Errorf(source.Position{File: m.Position("r").File}, "a domain matcher was given for %q, which the model does not define with a domain", key)
		}
	}
	return nil
}

func (m *Model) readEffect() error {
	written := strings.ReplaceAll(withoutSpaces(m.definitions["e"].value), "p.", "p_")
	for _, effect := range []Effect{AllowOverride, DenyOverride, AllowAndDeny, Priority, SubjectPriority} {
		if written == withoutSpaces(string(effect)) {
			m.Effect = effect
		}
	}
	switch at := m.Position("e"); {
	case m.Effect == "":
		return source.Errorf(at, `the effect must be "some(where (p.eft == allow))", "!some(where (p.eft == deny))", both joined by "&&", `+
			`"priority(p.eft) || deny" or "subjectPriority(p.eft) || deny"`)
	case m.Effect == DenyOverride && m.FieldIndex(EffectField) < 0:
		return source.Errorf(at, `this effect allows everything, as rules have no "eft" field to deny with`)
	case m.Effect == SubjectPriority && m.Roles["g"] == nil:
		return source.Errorf(at, "this effect orders subjects by their links, but the model does not define g")
	default:
		return nil
	}
}

func withoutSpaces(text string) string { return strings.Join(strings.Fields(text), "") }

// IsBuiltin reports whether the model says what Postern's model of resource rules does, or that of path rules.
func (m *Model) IsBuiltin() bool {
	want := []string{"g", pattern.KeyMatch, pattern.KeyMatch}
	kinds := []OperandKind{Caller, ResourceType, Action, AllDimensions}
	if len(m.Request) == len(kinds) {
		want = append(want, DimensionMatch)
	}
	if g := m.Roles["g"]; g == nil || g.HasDomain || g.MatchRole != nil || len(m.Roles) > 1 || m.Effect != AllowAndDeny ||
		len(m.Request) != len(want) || len(m.Fields) != len(want)+1 || m.FieldIndex(EffectField) != len(want) || len(m.Alternatives) > 1 {
		return false
	}
	tests := m.Alternatives[0].Tests
	for field, function := range want {
		if !slices.ContainsFunc(tests, func(t *Test) bool {
			return t.Function == function && t.Args[0].Kind == kinds[field] && t.Args[1].Kind == RuleField && t.Args[1].Field == field
		}) {
			return false
		}
	}
	return len(tests) == len(want)
}
