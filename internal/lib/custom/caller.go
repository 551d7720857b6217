package custom

import (
	"errors"
	"net"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/alias"
	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// The kinds of subject that a token yields.
const (
	rolePrefix   = "role:"
	userPrefix   = "user:"
	clientPrefix = "client:"
)

// Everyone is the subject that every caller has.
const Everyone = rolePrefix + "unknown"

// caller is the r.sub of a request: one subject with several names.
type caller struct {
	names []string
	// id is the one name to use where the matcher needs a text. It is empty if there is none.
	id string
	// forDenies is set in the second reading, which adds the names that can only take access away.
	forDenies bool
}

// splitKind returns the prefix of a subject and the rest. The prefix is empty unless a token can yield it.
func splitKind(subject string) (prefix, name string) {
	for _, prefix := range []string{rolePrefix, userPrefix, clientPrefix} {
		if name, found := strings.CutPrefix(subject, prefix); found {
			return prefix, name
		}
	}
	return "", subject
}

// readings returns the ways to read a caller's subjects. A request must be allowed in each.
func (p *Policy) readings(subjects []string) []*caller {
	own, all := alias.Split(subjects)
	first := p.callerOf(own, false)
	if !p.canLoseByName {
		return []*caller{first}
	}
	second := p.callerOf(all, true)
	second.id = first.id
	if len(second.names) == len(first.names) && !p.hasAmbiguousDeny {
		return []*caller{first}
	}
	return []*caller{first, second}
}

func (p *Policy) callerOf(subjects []string, forDenies bool) *caller {
	c := &caller{names: slices.Grow(slices.Clip(subjects), len(subjects)), forDenies: forDenies}
	isIdentified := false
	for _, subject := range subjects {
		prefix, bare := splitKind(subject)
		// An id or a role such as "role:admin" must not pass for another kind of subject.
		if inner, _ := splitKind(bare); inner != "" || subject == Everyone || (prefix != rolePrefix && prefix != "" && !forDenies && p.roleNames[bare]) {
			bare = ""
		}
		if prefix == userPrefix || (prefix != rolePrefix && !isIdentified) {
			c.id, isIdentified = bare, true
		}
		if bare != "" && prefix != "" && p.Model.Dialect == Stock {
			c.names = append(c.names, bare)
		}
	}
	return c
}

func (c *caller) identifier() (string, error) {
	if c.id == "" {
		return "", errors.New("the subject has no id, or one that is the name of a role")
	}
	return c.id, nil
}

// addSpellings adds the other names by which prefixed rules, and their matcher, can mean the subjects of a set.
func (p *Policy) addSpellings(set *roleSet, forDenies bool) {
	for _, subject := range set.names {
		prefix, name := splitKind(subject)
		isBare := !strings.Contains(name, ":")
		inner, _ := splitKind(name)
		switch {
		case prefix == rolePrefix && (isBare || (forDenies && inner == "")), prefix == userPrefix && isBare && p.Model.Dialect == PrefixedPaths:
			set.add(name, roleStep{from: subject})
		case prefix == userPrefix && forDenies && p.bareDenies[name]:
			set.add(rolePrefix+name, roleStep{from: subject})
		}
	}
}

// callerMatches reports whether one of the caller's names matches a pattern. A name
// with a prefix counts only if the pattern has that too, or "r*" would match every role.
func (c *call) callerMatches(function, text string) (bool, error) {
	for _, name := range c.rolesOf(roleQuery{ofCaller: true}).names {
		prefix, _ := splitKind(name)
		if !strings.Contains(text, prefix) || (name == Everyone && !strings.Contains(text, Everyone)) ||
			(function == pattern.IPMatch && net.ParseIP(name) == nil) {
			continue
		}
		if matches, err := c.matches(function, name, text); matches || err != nil {
			return matches, err
		}
	}
	if function == pattern.IPMatch {
		return c.matches(function, c.caller.id, text) // It fails unless the caller is an address.
	}
	return false, nil
}
