package source

import (
	"cmp"
	"regexp"
	"strings"
)

// What a name that is matched letter for letter may seem to be instead. Each continues a sentence about the name.
const (
	Unfilled          = "holds a placeholder that was never filled in"
	RegularExpression = "is written as a regular expression"
	Glob              = "is written as a pattern"
)

// notLiteral holds what [Placeholder] leaves out, since only in a rule is it sure to be a mistake.
// Where an expression has a group, that is the part meant, and the rest its context.
var notLiteral = []struct {
	cause       string
	expressions []*regexp.Regexp
}{
	{Unfilled, compileAll(
		`<[A-Za-z_][\w :.-]*>`, `\{(?:[A-Za-z_][A-Za-z_.-]*\d?(?:[:=][^}]*)?|\d)?\}`, `(?:^|/)(:[A-Za-z_])`, // Routes and manuals.
		`%\(\w+\)s`, `^%[sv]$`, `\[\[ *[.\w]`, `@[A-Z][A-Z0-9_]+@`, // printf, templates and Autoconf.
		`(?:^|[^A-Za-z\d/])(\$[A-Za-z_])`, `/(\$[A-Z]{2})`, // Shells, but not Java's "Outer$Inner" or OData's "/$batch".
	)},
	{RegularExpression, compileAll(`^\^`, `\.\+`, `\\[dws][+{]`, `\\\.`, `\[(?:\^|[^\]]*(?:a-z|A-Z|0-9))`, `\([^)]*\|[^)]*\)`)},
	// These leave out "why?", a URL's query, "dependabot[bot]" and "[team-a] ops".
	{Glob, compileAll(`[-_.](\?)[^\s=]*$`, `(\?)\?[^\s?]`, `[-_.](\[[A-Za-z\d-]+\])`, `\[(?:!\w|\d-\d\])`, `^\[[A-Z][a-z]\][a-z]`)},
}

// reservedTopic matches the start of the MQTT topics that brokers keep for themselves.
var reservedTopic = regexp.MustCompile(`^\$(?:SYS|share|aws)/`)

func compileAll(patterns ...string) []*regexp.Regexp {
	expressions := make([]*regexp.Regexp, len(patterns))
	for i, pattern := range patterns {
		expressions[i] = regexp.MustCompile(pattern)
	}
	return expressions
}

// NotLiteral says what a name in a rule seems to be instead of one name, or returns "". Its second result is
// the start of the name that any reading would keep. Stars are left to the caller, whose language gives them a meaning.
func NotLiteral(name string) (cause, prefix string) {
	if isPlain(name) {
		return "", name
	}
	end := len(name)
	if part := Placeholder(name); part != "" {
		cause, end = Unfilled, strings.Index(name, part)
	}
	searched := name
	if reservedTopic.MatchString(name) {
		searched = "-" + name[1:]
	}
	for _, syntax := range notLiteral {
		for _, expression := range syntax.expressions {
			if match := expression.FindStringSubmatchIndex(searched); match != nil {
				cause, end = cmp.Or(cause, syntax.cause), min(end, match[len(match)-2])
			}
		}
	}
	return cause, name[:end]
}

// isPlain spares the expressions for most names, such as "user:kim@example.com".
func isPlain(name string) bool {
	return !strings.ContainsAny(name, `$%<{[(\^+?`) && strings.Count(name, "@") < 2 &&
		!strings.HasPrefix(name, ":") && !strings.Contains(name, "/:") && !strings.Contains(name, "__")
}
