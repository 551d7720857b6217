package remote

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// text is a string with fields in braces. The zero value is the empty string.
type text struct {
	// prefix comes before the first field.
	prefix string
	fields []field
	// reserved holds the characters that no value may have.
	reserved string
}

// field is a name in braces, and the literal text up to the next.
type field struct{ name, suffix string }

func parseText(source, reserved string) (text, error) {
	pieces := strings.Split(source, "{")
	parsed := text{prefix: pieces[0], reserved: reserved}
	for i, piece := range pieces[1:] {
		name, suffix, closed := strings.Cut(piece, "}")
		switch isLast := i == len(pieces)-2; {
		case !closed:
			return text{}, fmt.Errorf("%q has a brace that is not closed", source)
		case name == "":
			return text{}, fmt.Errorf("%q has braces without a field", source)
		case isLast || strings.ContainsAny(suffix, reserved):
		case suffix == "":
			return text{}, fmt.Errorf("%q has two fields with nothing between them, so different values could give one name", source)
		default:
			// Or "{a}-{b}" would give one name for ("x-y", "z") and for ("x", "y-z").
			joiner, _ := utf8.DecodeRuneInString(suffix)
			parsed.reserved += string(joiner)
		}
		parsed.fields = append(parsed.fields, field{name, suffix})
	}
	literals := parsed.with("")
	if strings.Contains(literals, "}") {
		return text{}, fmt.Errorf("%q has a brace that is not opened", source)
	}
	if strings.Contains(literals, "/") { // The name is a path, and a value is one component of it.
		parsed.reserved += "/"
	}
	return parsed, nil
}

func (t text) fill(valueOf func(field string) string) (string, error) {
	var filled strings.Builder
	filled.WriteString(t.prefix)
	for _, field := range t.fields {
		value := valueOf(field.name)
		if err := checkName("value of "+field.name, value, t.reserved); err != nil {
			return "", err
		}
		if isDots(value) {
			return "", fmt.Errorf("the value of %s is %q, which a service may resolve to another resource", field.name, value)
		}
		filled.WriteString(value + field.suffix)
	}
	return filled.String(), nil
}

// with returns the text with one value, unchecked, for every field.
func (t text) with(value string) string {
	var filled strings.Builder
	filled.WriteString(t.prefix)
	for _, field := range t.fields {
		filled.WriteString(value + field.suffix)
	}
	return filled.String()
}
