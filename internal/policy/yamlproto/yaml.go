package yamlproto

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/postern-authz/postern/internal/lib/source"
)

// parseYAML returns the root of each document, or nothing if they are unsafe to walk.
func (d *decoder) parseYAML(text string) []*yaml.Node {
	if offset := strings.IndexFunc(text, isForbidden); offset >= 0 {
		char, _ := utf8.DecodeRuneInString(text[offset:])
		d.problems.Addf(source.PositionAt(d.file, text, offset),
			`the character %s cannot stand in YAML; remove it, or write \u%04X within double quotes`, describe(char), char)
		return nil
	}
	roots, _, err := documents(text)
	if err != nil {
		line, cause := diagnose(text)
		d.problems.Addf(source.Position{File: d.file, Line: line}, "not valid YAML: %s", cause)
		return nil
	}
	if !d.inspect(text, roots) {
		return nil
	}
	return roots
}

// isForbidden finds what the parser refuses without saying where, and what it
// takes for a line break though an editor shows none.
func isForbidden(char rune) bool {
	return unicode.IsControl(char) && char != '\n' && char != '\t' ||
		char == '\u2028' || char == '\u2029' || char == '\uFFFE' || char == '\uFFFF'
}

func describe(char rune) string { return fmt.Sprintf("%#U", char) }

// documents parses text. On an error, it tells how many bytes the parser had taken.
func documents(text string) (roots []*yaml.Node, taken int, err error) {
	reader := strings.NewReader(text)
	for parser := yaml.NewDecoder(reader); ; {
		var document yaml.Node
		if err := parser.Decode(&document); errors.Is(err, io.EOF) {
			return roots, len(text), nil
		} else if err != nil {
			return nil, len(text) - reader.Len(), err
		}
		roots = append(roots, document.Content...)
	}
}

var (
	parserError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)
	// needsQuotes finds a value that starts with one of YAML's indicators.
	needsQuotes = regexp.MustCompile("(?:[:-] |[\\[,])\\s*([!&*@%`])")
)

// diagnose finds the line and the cause of a syntax error. The parser often
// names the line where the enclosing block starts, or none. So this looks, back
// from where the parser stopped, for the fewest lines that fail in the same way.
func diagnose(text string) (line int, cause string) {
	text = "\n" + text // The parser takes the first line for no line.
	_, taken, err := documents(text)
	parts := parserError.FindStringSubmatch(fmt.Sprint(err))
	cause = parts[2]
	if cause == "found unexpected end of stream" {
		line, _ = strconv.Atoi(parts[1])
		return line - 1, "a quote that opens here is never closed"
	}
	lines := strings.SplitAfter(text, "\n")
	failsTheSame := func(last int) bool {
		_, _, got := documents(strings.Join(lines[:last+1], ""))
		return got != nil && got.Error() == parts[0]
	}
	line, step := strings.Count(text[:taken], "\n"), 8
	for ; step < line && failsTheSame(line-step); step *= 2 {
		line -= step
	}
	first := max(line-step, 0) + 1
	line = first + sort.Search(line-first, func(i int) bool { return failsTheSame(first + i) })
	// The parser may fail only on the line after a key that lacks its space.
	if oddSpace.MatchString(strings.TrimSpace(lines[line-1])) {
		line--
	}
	return line, cause + hint(lines[line], cause)
}

func hint(line, cause string) string {
	indentation := line[:len(line)-len(strings.TrimLeftFunc(line, unicode.IsSpace))]
	switch sign := needsQuotes.FindStringSubmatch(line); {
	case strings.Trim(indentation, " \n") != "":
		return "; indent with plain spaces only"
	case strings.HasPrefix(line, "```"):
		return "; remove the Markdown fence"
	case oddSpace.MatchString(strings.TrimSpace(line)):
		return "; put a plain space after the colon, in place of the no-break or wide one"
	case sign != nil:
		return fmt.Sprintf("; quote a value that starts with %q", sign[1])
	case strings.HasPrefix(cause, "mapping values are not allowed"):
		return `; check the indentation, and quote a value that holds ": "`
	case strings.HasPrefix(cause, "did not find expected ','"):
		return "; close every bracket, and within brackets quote a value that holds any of []{},?"
	case strings.HasPrefix(cause, "did not find expected"):
		return "; check the indentation and the quotes"
	default:
		return ""
	}
}
