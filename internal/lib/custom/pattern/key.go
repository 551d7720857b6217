package pattern

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
)

// AnySegment stands in a template for the whole text between two slashes. No rule can hold it.
const AnySegment = "\x00"

// Key is the part of a pattern that an index can use.
type Key struct {
	// Template is the value, or if Open its start. It does not end in [AnySegment] then.
	Template string
	Open     bool
	// Exact is set if the pattern says no more than this, with each AnySegment not empty.
	Exact bool
	// OneLine is set if the open end matches no line break.
	OneLine bool
}

func (k Key) admits(value string) bool {
	for template := k.Template; ; {
		literal, rest, hasSegment := strings.Cut(template, AnySegment)
		after, found := strings.CutPrefix(value, literal)
		if !found || !hasSegment {
			return found && (k.Open || after == "")
		}
		segment, _, _ := strings.Cut(after, "/")
		if segment == "" {
			return false
		}
		template, value = rest, after[len(segment):]
	}
}

// keyOf reads a regular expression from its start, for as long as it has literals and whole segments.
func keyOf(tree *syntax.Regexp) Key {
	if tree.Op != syntax.OpConcat || tree.Sub[0].Op != syntax.OpBeginText {
		return Key{Open: true}
	}
	template, rest := "", tree.Sub[1:]
	for ; len(rest) > 0; rest = rest[1:] {
		next := string(rest[0].Rune)
		if (template == "" || strings.HasSuffix(template, "/")) && startsWithSegment(rest) {
			next = AnySegment
		} else if !isLiteral(rest[0]) {
			break
		}
		template += next
	}
	key := Key{Template: template, Open: true}
	switch {
	case len(rest) == 0:
		key.Exact = true
	case len(rest) == 1 && rest[0].Op == syntax.OpEndText:
		key.Open, key.Exact = false, true
	case rest[0].Op == syntax.OpStar && (len(rest) == 1 || (len(rest) == 2 && rest[1].Op == syntax.OpEndText)):
		key.OneLine = rest[0].Sub[0].Op == syntax.OpAnyCharNotNL
		key.Exact = key.OneLine || rest[0].Sub[0].Op == syntax.OpAnyChar
	}
	return key
}

// isLiteral leaves out U+FFFD, which also matches any byte that is not UTF-8.
func isLiteral(part *syntax.Regexp) bool {
	return part.Op == syntax.OpLiteral && part.Flags&syntax.FoldCase == 0 &&
		!strings.ContainsAny(string(part.Rune), AnySegment+"\uFFFD")
}

// startsWithSegment reports whether parts start with "[^/]+", and a slash or the end after it.
func startsWithSegment(parts []*syntax.Regexp) bool {
	if len(parts) < 2 || parts[0].Op != syntax.OpPlus {
		return false
	}
	class, next := parts[0].Sub[0], parts[1]
	return class.Op == syntax.OpCharClass && slices.Equal(class.Rune, []rune{0, '/' - 1, '/' + 1, unicode.MaxRune}) &&
		((next.Op == syntax.OpEndText && len(parts) == 2) || (isLiteral(next) && next.Rune[0] == '/'))
}
