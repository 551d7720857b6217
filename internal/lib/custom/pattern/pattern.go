// Package pattern compiles the patterns of Casbin's matching functions. Casbin
// compiles a pattern again for each test, with no bound on its cost.
package pattern

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"regexp/syntax"
	"strings"
	"sync"

	"github.com/casbin/casbin/v2/util"
)

// The functions that take a value and a pattern.
const (
	KeyMatch   = "keyMatch"
	KeyMatch2  = "keyMatch2"
	KeyMatch3  = "keyMatch3"
	KeyMatch4  = "keyMatch4"
	KeyMatch5  = "keyMatch5"
	RegexMatch = "regexMatch"
	GlobMatch  = "globMatch"
	IPMatch    = "ipMatch"
	// GlobOrRegexMatch is Argo CD's: a glob whose star also crosses "/".
	GlobOrRegexMatch = "globOrRegexMatch"
)

// Functions lists them.
var Functions = []string{KeyMatch, KeyMatch2, KeyMatch3, KeyMatch4, KeyMatch5, RegexMatch, GlobMatch, IPMatch, GlobOrRegexMatch}

// MaxSize bounds [Pattern.Size].
const MaxSize = 100_000

var errTooLarge = fmt.Errorf("with its repeats and alternatives written out, it is longer than the limit of %d", MaxSize)

// Pattern is a pattern under one function. It is safe for concurrent use.
type Pattern struct {
	// Key holds for every value that the pattern matches.
	Key Key
	// Size is about how many steps a match can take for each byte of the value.
	Size int

	function, text string
	// expression is compiled when it is first needed, which for most patterns is never.
	expression string
	once       sync.Once
	regexp     *regexp.Regexp
}

var (
	colonParameter = regexp.MustCompile(`:[^/]+`)
	braceParameter = regexp.MustCompile(`\{[^/]+\}`)
)

// Compile returns a pattern for one of the [Functions], or why it is none.
func Compile(function, text string) (*Pattern, error) {
	p := &Pattern{function: function, text: text, Key: Key{Open: true}}
	var err error
	switch function {
	case KeyMatch:
		prefix, _, hasStar := strings.Cut(text, "*")
		p.Key = Key{Template: prefix, Open: hasStar, Exact: true}
		if strings.Contains(prefix, AnySegment) {
			p.Key = Key{Open: true}
		}
	case KeyMatch2:
		err = p.parse(routeExpression(text, colonParameter, "[^/]+"))
	case KeyMatch3, KeyMatch5:
		err = p.parse(routeExpression(text, braceParameter, "[^/]+"))
	case KeyMatch4: // Its parameters are groups, so a "?" after one makes it optional.
		err = p.parse(routeExpression(text, braceParameter, "(?:[^/]+)"))
	case RegexMatch:
		err = p.parse(text)
	case GlobOrRegexMatch:
		err = p.parseGlob()
	case GlobMatch:
		p.Key = globKey(text)
		p.Size, err = globSize(text)
	case IPMatch:
		if _, _, notRange := net.ParseCIDR(text); notRange != nil && net.ParseIP(text) == nil {
			err = errors.New("it is neither an IP address nor a CIDR range")
		}
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

func routeExpression(route string, parameter *regexp.Regexp, replacement string) string {
	return "^" + parameter.ReplaceAllLiteralString(strings.ReplaceAll(route, "/*", "/.*"), replacement) + "$"
}

func (p *Pattern) parse(expression string) error {
	if len(expression) > MaxSize {
		return errTooLarge
	}
	tree, err := syntax.Parse(expression, syntax.Perl)
	if cause, ok := errors.AsType[*syntax.Error](err); ok {
		return fmt.Errorf("%s in %.40q", cause.Code, cause.Expr)
	}
	p.expression, p.Key, p.Size = expression, keyOf(tree), sizeOf(tree)
	if p.Size > MaxSize {
		return errTooLarge
	}
	return err
}

func sizeOf(tree *syntax.Regexp) int {
	size := 1
	if tree.Op == syntax.OpLiteral {
		size = len(tree.Rune)
	}
	for _, sub := range tree.Sub {
		size += sizeOf(sub)
	}
	return size * max(1, tree.Min, tree.Max)
}

// Tested returns the part of a value that a function tests.
func Tested(function, value string) string {
	if function == KeyMatch5 {
		value, _, _ = strings.Cut(value, "?")
	}
	return value
}

// Match gives the answer of the pattern's function.
func (p *Pattern) Match(value string) (bool, error) {
	switch p.function {
	case KeyMatch:
		return util.KeyMatch(value, p.text), nil
	case GlobMatch:
		return util.GlobMatch(value, p.text)
	case IPMatch:
		if net.ParseIP(value) == nil {
			return false, fmt.Errorf("%.100q is no IP address", value)
		}
		return util.IPMatch(value, p.text), nil
	case KeyMatch4:
		return p.matchExpression(value) && util.KeyMatch4(value, p.text), nil
	default:
		return p.matchExpression(Tested(p.function, value)), nil
	}
}

func (p *Pattern) matchExpression(value string) bool {
	if !p.Key.admits(value) {
		return false
	}
	if p.Key.Exact && !strings.Contains(value, "\n") {
		return true
	}
	p.once.Do(func() { p.regexp = regexp.MustCompile(p.expression) }) // It has been parsed.
	return p.regexp.MatchString(value)
}

// Literal reports whether the pattern matches just one text or, if isPrefix, just the values
// that start with it. That leaves aside values with a line break; see [Key.OneLine].
func (p *Pattern) Literal() (text string, isPrefix, ok bool) {
	ok = p.Key.Exact && p.function != KeyMatch5 && !strings.Contains(p.Key.Template, AnySegment)
	return p.Key.Template, p.Key.Open, ok
}
