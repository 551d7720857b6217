package source

import (
	"regexp"
	"strings"
)

// placeholder matches what shells, make, Helm, Jinja, ERB, sed and batch files fill in. A bare
// "$NAME" must have an underscore or be the whole name, since "$SYS/load" is an MQTT topic.
var placeholder = regexp.MustCompile(
	`\$\{[^}]*\}|\{\{.*?\}\}|\{%.*?%\}|<%.*?%>|\$\([A-Za-z_][\w.]*\)|%[A-Z][A-Z_]{2,}%|__[A-Z][A-Z\d_]*__|<[A-Z][A-Z_-]{2,}>|\$[A-Z][A-Z\d]*_[A-Z\d_]+|\B\$[A-Z]{2,}$`)

// Placeholder returns the first part of a text that a template should have filled in, such
// as "${TEAM}" or "{{ team }}", or else "". A route's parameter, such as "{id}", is not one.
func Placeholder(text string) string {
	if !strings.ContainsAny(text, "${<%") && !strings.Contains(text, "__") {
		return ""
	}
	return placeholder.FindString(text)
}

// ReplacePlaceholders returns the text with a replacement for each [Placeholder].
func ReplacePlaceholders(text, replacement string) string {
	if Placeholder(text) == "" {
		return text
	}
	return placeholder.ReplaceAllLiteralString(text, replacement)
}
