package casbin

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/casbin/casbin/v2/constant"
	"github.com/casbin/casbin/v2/model"

	"github.com/postern-authz/postern/internal/lib/source"
)

// modelName is the file name in the positions of a model's errors.
const modelName = "model"

// maxModelLineBytes is the size of Casbin's buffer. It cuts a longer line in two.
const maxModelLineBytes = 4096

// customModel is an operator's model that has passed every check.
type customModel struct {
	casbin model.Model
	mode   Mode
	// request and fields name the parts of a request and of a rule as the matcher does, such as "p_sub".
	request, fields []string
	// uses says how the matcher uses each of the fields.
	uses []fieldUse
	// linkFields has the number of fields of each role definition, such as "g".
	linkFields map[string]int
	// bareDenies has the user that a deny's bare name stands for too, by the role that it is read as.
	bareDenies map[string]string
	// lines has the line of each definition.
	lines map[string]int
}

var (
	definitionStart = regexp.MustCompile(`^([rpem]|g[2-9]?)\s*=[^=]`)
	requestForm     = regexp.MustCompile(`^r_sub r_(resource_type|resource|res|obj|path) r_(action|act)( r_dimensions)?$`)
	fieldName       = regexp.MustCompile(`^p_\w+$`)
)

// readModel reads a model, and refuses one under which Casbin could overlook a deny.
func readModel(text string) (*customModel, error) {
	text, err := source.Text(File{Name: modelName, Data: []byte(text)})
	if err != nil {
		return nil, err
	}
	m := &customModel{linkFields: map[string]int{}, lines: map[string]int{}, bareDenies: map[string]string{}}
	if err := m.scanLines(text); err != nil {
		return nil, err
	}
	m.casbin, err = model.NewModelFromString(text)
	if err != nil {
		return nil, m.errorAt("", "%v", err)
	}
	for _, check := range []func() error{m.readRequest, m.readFields, m.readRoles, m.checkEffect, m.readMatcher} {
		if err := check(); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// scanLines refuses the lines that Casbin would skip, such as the second half of a matcher.
func (m *customModel) scanLines(text string) error {
	var problems source.Problems
	continued := false
	for i, raw := range strings.Split(text, "\n") {
		at := Position{File: modelName, Line: i + 1}
		line := strings.TrimSpace(raw)
		switch start := definitionStart.FindStringSubmatch(line); {
		case len(raw) >= maxModelLineBytes:
			problems.Addf(at, `Casbin reads only %d bytes of a line; continue it with "\"`, maxModelLineBytes-1)
		case line == "" || line[0] == '#' || line[0] == ';' || (line[0] == '[' && strings.HasSuffix(line, "]")):
			line = "" // It ends a definition, whatever it ends in.
		case strings.Contains(strings.Split(line, "#")[0], ";"):
			problems.Addf(at, `Casbin ignores the rest of a line after ";"; start a comment with "#"`)
		case continued:
		case start == nil:
			problems.Addf(at, `this line defines none of r, p, e, m, g and g2 to g9; if it continues the one before, end that with "\"`)
		case m.lines[start[1]] != 0:
			problems.Addf(at, "%s is already defined on line %d", start[1], m.lines[start[1]])
		default:
			m.lines[start[1]] = at.Line
		}
		continued = strings.HasSuffix(line, `\`)
	}
	return problems.Err()
}

func (m *customModel) readRequest() error {
	m.request = m.casbin["r"]["r"].Tokens
	m.mode = ModePath
	if !requestForm.MatchString(strings.Join(m.request, " ")) {
		return m.errorAt("r", `the request must be "sub, resource_type, action, dimensions", or "sub, path, action" for path rules`)
	}
	if slices.Contains(m.request, "r_dimensions") {
		m.mode = ModeResource
	}
	return nil
}

func (m *customModel) readFields() error {
	m.fields = m.casbin["p"]["p"].Tokens
	for i, field := range m.fields {
		if !fieldName.MatchString(field) || slices.Contains(m.fields[:i], field) {
			return m.errorAt("p", "each field of a rule needs a name of its own, which %q is not", strings.TrimPrefix(field, "p_"))
		}
	}
	return nil
}

func (m *customModel) readRoles() error {
	for _, name := range slices.Sorted(maps.Keys(m.casbin["g"])) {
		definition := strings.ReplaceAll(m.casbin["g"][name].Value, " ", "")
		if definition != "_,_" && definition != "_,_,_" {
			return m.errorAt(name, `a role definition must be "_, _", or "_, _, _" with a domain`)
		}
		m.linkFields[name] = strings.Count(definition, "_")
	}
	// Casbin's own g stops after ten links, and remembers every pair that it is asked about.
	delete(m.casbin, "g")
	return nil
}

func (m *customModel) effect() string { return m.casbin["e"]["e"].Value }

func (m *customModel) checkEffect() error {
	switch m.effect() {
	case constant.AllowOverrideEffect, constant.AllowAndDenyEffect:
		return nil
	case constant.DenyOverrideEffect:
		if !slices.Contains(m.fields, effectField) {
			return m.errorAt("e", `this effect allows everything, as rules have no "eft" field to deny with`)
		}
		return nil
	default:
		return m.errorAt("e", `the effect must be "some(where (p.eft == allow))", "!some(where (p.eft == deny))" or both, in that order, `+
			`joined by " && "; under priorities, one role's allow could beat another's deny`)
	}
}

// errorAt returns an error at the line of a definition, such as "m".
func (m *customModel) errorAt(definition, format string, args ...any) error {
	return source.Errorf(Position{File: modelName, Line: m.lines[definition]}, format, args...)
}
