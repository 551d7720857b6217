package analysis

import (
	"cmp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// An axis is a part of a request: one of these two, which sort first, the key of a dimension, or a claim.
const (
	resourceAxis = "\x01"
	actionAxis   = "\x02"
	// claimAxis is followed by the claim's name. Its values are JSON.
	claimAxis = "r.sub."
)

// box is the requests that a rule matches for one caller, by one alternative of the matcher.
// If the rule cannot be described exactly, it has more than those.
type box struct {
	// terms are sorted by axis. An axis that has none can have any value, or be absent.
	terms          []term
	allows, denies bool
	// origin tells boxes with the same terms apart. It is the same for the same rule in another policy.
	origin string
	// rule is nil under a built-in model, and if the matcher needs none.
	rule *custom.Row
}

// term holds if one of its choices does.
type term struct {
	axis    string
	choices []choice
}

type choice struct {
	// pattern is a value, or a prefix and a star.
	pattern string
	// isBound is set if the rule matches only a part of the pattern, which is then no value to try.
	isBound bool
	// source is the rule's own pattern, if that is more than a prefix.
	source *pattern.Pattern
}

func choicesOf(patterns ...string) []choice {
	choices := make([]choice, len(patterns))
	for i, pattern := range patterns {
		choices[i].pattern = pattern
	}
	return choices
}

func (b *box) find(axis string) (at int, found bool) {
	return slices.BinarySearchFunc(b.terms, axis, func(t term, axis string) int { return strings.Compare(t.axis, axis) })
}

// on returns the choices on an axis, or nil if there is no term for it.
func (b *box) on(axis string) []choice {
	if at, found := b.find(axis); found {
		return b.terms[at].choices
	}
	return nil
}

// hull returns one pattern that includes all the choices on an axis.
func (b *box) hull(axis string) string {
	choices := b.on(axis)
	if len(choices) == 0 {
		return star
	}
	hull := choices[0].pattern
	for _, c := range choices[1:] {
		for !includes(hull, c.pattern) {
			if stem, isPrefix := strings.CutSuffix(hull, star); isPrefix {
				hull = stem[:len(stem)-1]
			}
			hull += star
		}
	}
	return hull
}

// with returns the part of the box in which one of the choices holds, or nil. The box may be nil.
func (b *box) with(axis string, choices []choice) *box {
	if b == nil || len(choices) == 0 {
		return nil
	}
	narrowed := *b
	at, found := b.find(axis)
	if !found {
		narrowed.terms = slices.Concat(b.terms[:at], []term{{axis, choices}}, b.terms[at:])
		return &narrowed
	}
	both := intersectChoices(b.terms[at].choices, choices)
	if len(both) == 0 {
		return nil
	}
	narrowed.terms = slices.Clone(b.terms)
	narrowed.terms[at].choices = both
	return &narrowed
}

func intersectChoices(these, those []choice) []choice {
	if slices.Equal(these, choicesOf(star)) && !slices.ContainsFunc(those, func(c choice) bool { return c.isBound }) {
		return those
	}
	var both []choice
	for _, a := range these {
		for _, b := range those {
			switch {
			case a.pattern == b.pattern:
				both = append(both, choice{a.pattern, a.isBound && b.isBound, cmp.Or(a.source, b.source)})
			case includes(a.pattern, b.pattern):
				both = append(both, b)
			case includes(b.pattern, a.pattern):
				both = append(both, a)
			}
		}
	}
	slices.SortStableFunc(both, func(a, b choice) int { return byStem(a.pattern, b.pattern) })
	return slices.Compact(both)
}

// bounds returns a region that covers the box.
func (b *box) bounds() region {
	r := region{b.hull(resourceAxis), b.hull(actionAxis)}
	for _, t := range b.terms {
		if t.axis > actionAxis {
			r = append(r, t.axis, b.hull(t.axis))
		}
	}
	return r
}

// withRegion returns the part of a box that is in a region, or nil.
func (b *box) withRegion(r region) *box {
	b = b.with(resourceAxis, choicesOf(r.resource())).with(actionAxis, choicesOf(r.action()))
	for key, value := range r.conditions {
		b = b.with(key, choicesOf(value))
	}
	return b
}

func isPrefix(pattern string) bool { return strings.HasSuffix(pattern, star) }

// byStem orders patterns so that each is followed by those that it includes. The empty one includes all.
func byStem(a, b string) int {
	switch order := strings.Compare(strings.TrimSuffix(a, star), strings.TrimSuffix(b, star)); {
	case order != 0 || a == b:
		return order
	case a == "" || (b != "" && isPrefix(a)):
		return -1
	default:
		return 1
	}
}

// includedBy returns the range of sorted patterns that a pattern includes.
func includedBy(sorted []string, pattern string) (start, end int) {
	if pattern == "" {
		return 0, len(sorted)
	}
	start, _ = slices.BinarySearchFunc(sorted, pattern, byStem)
	end = start
	for end < len(sorted) && includes(pattern, sorted[end]) {
		end++
	}
	return start, end
}
