package custom

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/postern-authz/postern/internal/lib/source"
)

// This file reads a model's lines. Casbin's reader keeps no positions, and skips what it does not know.

const (
	// maxLineBytes is the size of Casbin's buffer. It cuts a longer line in two.
	maxLineBytes  = 4096
	maxModelBytes = 256 << 10
)

// sections has the section of each kind of definition.
var sections = map[byte]string{
	'r': "request_definition", 'p': "policy_definition", 'g': "role_definition", 'e': "policy_effect", 'm': "matchers",
}

var (
	definitionStart = regexp.MustCompile(`^([rpemg][2-9]?)\s*=\s*`)
	logicalOperator = regexp.MustCompile(`&&|\|\|`)
)

// definition is a "key = value" of a model, with its lines joined.
type definition struct {
	value string
	lines []definitionLine
}

// definitionLine says where the part of a value from an offset on was written.
type definitionLine struct {
	offset int
	at     source.Position
}

// position returns where a byte of the value was written.
func (d *definition) position(offset int) source.Position {
	line := d.lines[0]
	for _, next := range d.lines {
		if next.offset <= offset {
			line = next
		}
	}
	line.at.Column += utf8.RuneCountInString(d.value[line.offset:offset])
	return line.at
}

type definitionReader struct {
	definitions map[string]*definition
	problems    source.Problems
	section     string
	// open is the definition that the next line continues, if any.
	open *definition
}

func readDefinitions(file source.File) (map[string]*definition, error) {
	if len(file.Data) > maxModelBytes {
		return nil, source.Errorf(source.Position{File: file.Name}, "the model is larger than the limit of %d bytes", maxModelBytes)
	}
	text, err := source.Text(file)
	if err != nil {
		return nil, err
	}
	r := &definitionReader{definitions: map[string]*definition{}}
	for i, line := range strings.Split(text, "\n") {
		const maxProblems = 20
		if len(r.problems) < maxProblems {
			r.readLine(line, source.Position{File: file.Name, Line: i + 1})
		}
	}
	var missing []string
	for _, key := range []string{"r", "p", "e", "m"} {
		if r.definitions[key] == nil {
			missing = append(missing, key+" in ["+sections[key[0]]+"]")
		}
	}
	if len(missing) > 0 && len(r.problems) == 0 {
		r.problems.Addf(source.Position{File: file.Name}, "missing required sections: the model does not define %s", strings.Join(missing, ", "))
	}
	return r.definitions, r.problems.Err()
}

func (r *definitionReader) readLine(raw string, at source.Position) {
	line := strings.TrimSpace(raw)
	at.Column = 1 + utf8.RuneCountInString(raw) - utf8.RuneCountInString(strings.TrimLeftFunc(raw, unicode.IsSpace))
	current := r.open
	r.open = nil
	switch {
	case len(raw) >= maxLineBytes:
		r.problems.Addf(at, `Casbin reads only %d bytes of a line; continue it with "\"`, maxLineBytes-1)
		return
	case line == "" || line[0] == '#' || line[0] == ';':
		return
	case line[0] == '[' && strings.HasSuffix(line, "]"):
		r.section = strings.TrimSpace(line[1 : len(line)-1])
		return
	case current == nil:
		start := definitionStart.FindStringSubmatch(line)
		current = r.define(start, at)
		if start != nil {
			line = line[len(start[0]):]
			at.Column += utf8.RuneCountInString(start[0])
		}
	}
	line, continues := strings.CutSuffix(line, `\`)
	if end := strings.IndexAny(line, "#;"); end >= 0 {
		if line[end] == ';' && logicalOperator.MatchString(line[end:]) {
			r.problems.Addf(at, `Casbin ignores the rest of a line after ";"; start a comment with "#"`)
		}
		line = line[:end]
	}
	current.lines = append(current.lines, definitionLine{len(current.value), at})
	current.value += strings.TrimSpace(line)
	if continues {
		current.value += " "
		r.open = current
	}
}

// define starts the definition whose key [definitionStart] has found. If that is a mistake, the result is kept nowhere.
func (r *definitionReader) define(start []string, at source.Position) *definition {
	fresh := new(definition)
	if start == nil {
		r.problems.Addf(at, `this line defines none of r, p, e, m, g and g2 to g9; if it continues the one before, end that with "\"`)
		return fresh
	}
	switch key := start[1]; {
	case len(key) > 1 && key[0] != 'g':
		r.problems.Addf(at, "%s is a second definition, which only a program's own code can select; give it a model and rules of its own", key)
	case r.definitions[key] != nil:
		r.problems.Addf(at, "%s is already defined on line %d", key, r.definitions[key].lines[0].at.Line)
	case r.section != sections[key[0]]:
		r.problems.Addf(at, "Casbin reads %s only in its own section; move it under [%s]", key, sections[key[0]])
	default:
		r.definitions[key] = fresh
	}
	return fresh
}
