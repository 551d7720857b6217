package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/urlpath"
)

const maxPatternBytes = 2048

var variableName = regexp.MustCompile(`^[\pL_][\pL\pN_]*$`)

// pattern is a pattern of [http.ServeMux]. That type cannot be used: it cannot be changed
// a route at a time, redirects, and compares a new pattern with many of the others.
type pattern struct {
	// An empty method or host matches any.
	method, host string
	// segments lacks a final {$} or {name...}, which end stands for.
	segments []segment
	end      ending
	// rest names the variable of an open end. It may be empty.
	rest string
}

// segment is a literal, or a variable if that is empty.
type segment struct{ literal, variable string }

// ending is what follows the segments of a pattern.
type ending int

const (
	closed ending = iota // nothing
	slash                // a slash
	open                 // a slash, and anything
)

func parsePattern(text string) (p pattern, err error) {
	words := strings.Fields(text)
	switch {
	case len(text) > maxPatternBytes:
		return p, fmt.Errorf("the pattern is longer than %d bytes", maxPatternBytes)
	case len(words) == 0 || len(words) > 2 || !strings.Contains(words[len(words)-1], "/") || strings.Contains(text, "://"):
		return p, fmt.Errorf("%q is not [METHOD ][HOST]/PATH; write it as in GET /projects/{project}", text)
	case len(words) == 2:
		p.method, err = words[0], checkMethod(words[0])
	}
	host, path, _ := strings.Cut(words[len(words)-1], "/")
	return p, cmp.Or(err, p.parseHost(host), p.parsePath(path), p.checkVariables())
}

func (p *pattern) parseHost(host string) (err error) {
	p.host, err = parseHost(host)
	if err == nil && strings.LastIndex(host, ":") > strings.LastIndex(host, "]") {
		return fmt.Errorf("%q has a port, but a route matches any; remove it", host)
	}
	return err
}

func (p *pattern) parsePath(path string) error {
	parts := strings.Split(path, "/")
	for i, part := range parts {
		isLast := i == len(parts)-1
		name, isVariable := strings.CutPrefix(part, "{")
		name, isClosed := strings.CutSuffix(name, "}")
		name, isRest := strings.CutSuffix(name, "...")
		switch {
		case part == "" && isLast:
			p.end = open
		case part == "":
			return errors.New(urlpath.NotPlainMessage)
		case part == "{$}" && isLast:
			p.end = slash
		case isVariable && isClosed && variableName.MatchString(name) && !isRest:
			p.segments = append(p.segments, segment{variable: name})
		case isVariable && isClosed && variableName.MatchString(name) && isLast:
			p.end, p.rest = open, name
		case strings.ContainsAny(part, "{}*") || strings.HasPrefix(part, ":"):
			// To net/http, "*" and ":id" are literals. The route would quietly miss what it is meant for.
			return fmt.Errorf("%q is no variable; write a whole segment as {name}, or the last as {name...} or {$}, or escape what is literal", part)
		default:
			literal, err := decodeSegment(part)
			if err != nil {
				return fmt.Errorf("%w, and such a request is always refused", err)
			}
			p.segments = append(p.segments, segment{literal: literal})
		}
	}
	return nil
}

func (p *pattern) checkVariables() error {
	names := slices.Sorted(slices.Values(p.variables()))
	for i := 1; i < len(names); i++ {
		if names[i] == names[i-1] {
			return fmt.Errorf("the variable {%s} is there twice; rename one", names[i])
		}
	}
	return nil
}

func (p *pattern) variables() []string {
	var names []string
	for _, s := range append(slices.Clip(p.segments), segment{variable: p.rest}) {
		if s.variable != "" {
			names = append(names, s.variable)
		}
	}
	return names
}

// shape is the same for all patterns that match the same requests.
func (p *pattern) shape() string {
	path := p.path(func(int) string { return "{}" }) + [...]string{closed: "", slash: "/{$}", open: "/"}[p.end]
	return strings.TrimSpace(p.method + " " + p.host + path)
}

func (p *pattern) path(variable func(index int) string) string {
	var path strings.Builder
	for i, s := range p.segments {
		path.WriteString("/" + cmp.Or(url.PathEscape(s.literal), variable(i)))
	}
	return path.String()
}

// prefix returns the literal start of the path, with a star for the rest.
func (p *pattern) prefix() string {
	var path strings.Builder
	for _, s := range p.segments {
		if s.literal == "" {
			return path.String() + "/*"
		}
		path.WriteString("/" + s.literal)
	}
	return path.String() + [...]string{closed: "", slash: "/", open: "/*"}[p.end]
}

// values returns the function that gives each variable's value in the segments of a path that matches.
func (p *pattern) values(segments []string) func(name string) string {
	return func(name string) string {
		if name == p.rest {
			return strings.Join(segments[len(p.segments):], "/")
		}
		return segments[slices.IndexFunc(p.segments, func(s segment) bool { return s.variable == name })]
	}
}

// matchesPath takes a path's segments, of which the last is empty if the path ends in a slash.
func (p *pattern) matchesPath(segments []string) bool {
	switch more := len(segments) - len(p.segments); {
	case more < 0, (more == 0) != (p.end == closed), p.end == slash && segments[len(p.segments)] != "":
		return false
	}
	for i, s := range p.segments {
		if segments[i] == "" || (s.literal != "" && s.literal != segments[i]) {
			return false
		}
	}
	return true
}

// methodCovers reports whether a pattern's method matches all that another's does.
func methodCovers(outer, inner string) bool {
	return outer == "" || outer == inner || (outer == http.MethodGet && inner == http.MethodHead)
}

// covers reports whether p matches every method and path that another pattern does.
func (p *pattern) covers(inner *pattern) bool {
	switch more := len(inner.segments) - len(p.segments); {
	case more < 0, !methodCovers(p.method, inner.method):
		return false
	case p.end == open && more == 0 && inner.end == closed, p.end != open && (more > 0 || inner.end != p.end):
		return false
	}
	for i, s := range p.segments {
		if s.literal != "" && s.literal != inner.segments[i].literal {
			return false
		}
	}
	return true
}

// precedes reports whether p wins a request that both patterns match: by its host, or as the more specific.
func (p *pattern) precedes(other *pattern) bool {
	if p.host != other.host {
		return p.host != ""
	}
	return other.covers(p)
}

// mayPrecede reports whether p could win a request from the other pattern, if letter case and a final slash did not count.
func (p *pattern) mayPrecede(other *pattern) bool {
	switch {
	case p.host != other.host:
		return p.host != ""
	case p.isMoreLiteral(other):
		return true
	case other.isMoreLiteral(p):
		return false
	case (p.end == open) != (other.end == open):
		return other.end == open
	default:
		return !methodCovers(p.method, other.method)
	}
}

// isMoreLiteral reports whether p is the more specific at some segment.
func (p *pattern) isMoreLiteral(other *pattern) bool {
	for i, s := range p.segments {
		if i >= len(other.segments) || (s.literal != "" && other.segments[i].literal == "") {
			return true
		}
	}
	return false
}

// intersection returns the pattern of the requests that two patterns share, and whether there are any.
func (p *pattern) intersection(other *pattern) (*pattern, bool) {
	short, long := p, other
	if more := len(p.segments) - len(other.segments); more > 0 || (more == 0 && other.end == open) {
		short, long = other, p
	}
	both := &pattern{method: p.method, host: cmp.Or(p.host, other.host), segments: slices.Clone(long.segments), end: long.end}
	if methodCovers(p.method, other.method) {
		both.method = other.method
	}
	for i, s := range short.segments {
		both.segments[i].literal = cmp.Or(both.segments[i].literal, s.literal)
	}
	return both, p.covers(both) && other.covers(both) && (other.host == "" || other.host == both.host)
}
