package pattern

import (
	"errors"
	"regexp"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

const globSyntax = `*?[{\` + AnySegment + "\uFFFD"

var errBadGlob = errors.New("a bracket or a brace is not closed, or it ends in a backslash")

// globKey returns the key of a globMatch pattern.
func globKey(glob string) Key {
	segments := strings.Split(glob, "/")
	for i, segment := range segments {
		at := strings.IndexAny(segment, globSyntax)
		switch {
		case at < 0:
		case segment == "*":
			segments[i] = AnySegment
		default:
			// The slash is left out, as "a/**" matches "a" too.
			start := strings.Join(append(segments[:i], segment[:at]), "/")
			return Key{Template: strings.TrimRight(start, "/"+AnySegment), Open: true}
		}
	}
	return Key{Template: strings.Join(segments, "/"), Exact: !strings.Contains(glob, "*")}
}

// globSize counts every choice among alternatives, since globMatch tries each in turn.
func globSize(glob string) (int, error) {
	size := len(glob)
	for _, group := range strings.Split(glob, "{")[1:] {
		size = min(size*(1+strings.Count(group, ",")), MaxSize+1)
	}
	switch {
	case size > MaxSize:
		return 0, errTooLarge
	case !doublestar.ValidatePattern(glob):
		return 0, errBadGlob
	default:
		return size, nil
	}
}

var globToken = regexp.MustCompile(`(?s)\*+|\\.|\[(?:\\.|[^\]\\])+\]|[^*?\\\[{},]+|.`)

// parseGlob reads a glob in which no character is a separator.
func (p *Pattern) parseGlob() error {
	var expression strings.Builder
	depth := 0
	for _, token := range globToken.FindAllString(p.text, -1) {
		switch {
		case token == "[" || token == `\`:
			return errBadGlob
		case token[0] == '*':
			token = ".*"
		case token == "?":
			token = "."
		case token[0] == '[':
			token = globClass(token[1 : len(token)-1])
		case token == "{":
			depth++
			token = "(?:"
		case token == "}" && depth > 0:
			depth--
			token = ")"
		case token == "," && depth > 0:
			token = "|"
		default:
			token = regexp.QuoteMeta(strings.TrimPrefix(token, `\`))
		}
		expression.WriteString(token)
	}
	if depth > 0 {
		return errBadGlob
	}
	return p.parse("(?s)^" + expression.String() + "$")
}

var globEscape = regexp.MustCompile(`(?s)\\(.)`)

func globClass(chars string) string {
	chars, negated := strings.CutPrefix(chars, "!")
	chars = regexp.QuoteMeta(globEscape.ReplaceAllString(chars, "$1"))
	if negated {
		return "[^" + chars + "]"
	}
	return "[" + chars + "]"
}
