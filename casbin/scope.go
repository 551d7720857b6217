package casbin

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// scope is a rule's dimensions: "*", or key=value conditions joined by "&".
// It is parsed on each use, so that a rule holds only this string.
type scope string

// escapes are the characters that a value may spell with a percent sign.
// The first six separate or escape; the rest can make a value look like a placeholder or an operator.
var escapes = escapesOf(`%&,;=|!$(+:<>?@[\^_{~`)

func escapesOf(chars string) map[string]byte {
	all := map[string]byte{}
	for _, char := range []byte(chars) {
		all[fmt.Sprintf("%%%X", char)] = char
	}
	return all
}

const escapeLength = len("%25")

// conditions yields each key with its value, still escaped. A final "&" or "&*" adds
// no condition: a custom matcher can join a rule's fields to give one.
func (s scope) conditions(yield func(key, value string) bool) {
	for rest := string(s); rest != "" && rest != wildcard; {
		var condition string
		condition, rest, _ = strings.Cut(rest, "&")
		key, value, _ := strings.Cut(condition, "=")
		if !yield(key, value) {
			return
		}
	}
}

// after returns the condition whose key follows the given one in sorted order.
// The key is empty if there is none.
func (s scope) after(previous string) (key, value string) {
	for k, v := range s.conditions {
		if k > previous && (key == "" || k < key) {
			key, value = k, v
		}
	}
	return key, value
}

// sorted returns the spelling that all orders of the same conditions share.
func (s scope) sorted() scope {
	if !strings.Contains(string(s), "&") {
		return s
	}
	conditions := strings.Split(string(s), "&")
	slices.Sort(conditions)
	return scope(strings.Join(conditions, "&"))
}

// matchesDimensions reports whether every condition holds for the dimensions.
func (s scope) matchesDimensions(dimensions map[string]string, mode matchMode) bool {
	for key, want := range s.conditions {
		value, present := dimensions[key]
		holds := mode.matchesAnyCondition(value, present) || (present && (want == wildcard || equalsEscaped(want, value)))
		if !holds {
			return false
		}
	}
	return true
}

// matchMode is how closely a rule must match dimensions that stand for many rows.
type matchMode int

const (
	// covers asks that the rule match all of the rows, as an allow must.
	covers matchMode = iota
	// overlaps asks that it match one of them, which is enough for a deny.
	overlaps
	// overlapsList is overlaps for a list, whose rows may have further dimensions.
	overlapsList
)

// matchesAnyCondition reports whether a dimension satisfies any condition on its key.
func (m matchMode) matchesAnyCondition(value string, present bool) bool {
	if !present {
		return m == overlapsList
	}
	return m != covers && meansAll(value)
}

// meansAll reports whether a request's value stands for all values.
func meansAll(value string) bool { return value == wildcard || value == "" }

// equalsEscaped reports whether escaped stands for value. Unlike unescape, it never allocates.
func equalsEscaped(escaped, value string) bool {
	for {
		at := strings.IndexByte(escaped, '%')
		if at < 0 {
			return escaped == value
		}
		end := min(at+escapeLength, len(escaped))
		if len(value) <= at || value[:at] != escaped[:at] || value[at] != escapes[escaped[at:end]] {
			return false
		}
		escaped, value = escaped[end:], value[at+1:]
	}
}

func unescape(escaped string) string {
	value, _ := url.PathUnescape(escaped) // The parser has validated the escapes.
	return value
}
