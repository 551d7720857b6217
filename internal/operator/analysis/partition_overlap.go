package analysis

import (
	"slices"
	"strings"
)

// An allow on "/projects/:id/keys" and a deny on "/projects/2/*" meet at a value that neither
// names. A sample without it would show no difference when the deny is removed.

const (
	// maxOverlapSteps bounds the search for such values in one diff. A step compares two prefixes.
	maxOverlapSteps = 1 << 24
	// exampleSteps is about how many of those it costs to write out the examples of a pattern.
	exampleSteps = 256
)

// overlaps returns values of an axis on which a box that matters meets one of the other effect.
func (p *partition) overlaps(boxes []*box, axis string) (values []string) {
	var allows, denies []*box
	for _, b := range boxes {
		if b.denies {
			denies = append(denies, b)
		} else {
			allows = append(allows, b)
		}
	}
	for _, b := range boxes {
		others := denies
		if b.denies {
			others = allows
		}
		if !p.matters(b) || !p.overlapSteps.spend(len(others)) {
			continue
		}
		for _, other := range others {
			values = p.appendShared(values, b.on(axis), other.on(axis))
		}
	}
	return values
}

// appendShared adds a value for each pair of choices that may meet where neither is tried already.
func (p *partition) appendShared(values []string, these, those []choice) []string {
	for _, a := range these {
		for _, b := range those {
			if !p.overlapSteps.spend(1) {
				return values
			}
			if (a.source == nil && b.source == nil) || !isPrefix(a.pattern) || !isPrefix(b.pattern) || !patternsOverlap(a.pattern, b.pattern) {
				continue
			}
			p.overlapSteps.spend(2 * exampleSteps)
			if slices.ContainsFunc(a.examples(otherWord), b.matches) || slices.ContainsFunc(b.examples(otherWord), a.matches) {
				continue
			}
			if value, found := p.sharedValue(a, b); found {
				values = append(values, value)
			} else if value, found := p.sharedValue(b, a); found {
				values = append(values, value)
			}
		}
	}
	return values
}

// sharedValue fills the open parts of one choice with each segment of another, until both match.
func (p *partition) sharedValue(open, other choice) (value string, found bool) {
	for _, example := range other.examples(otherWord) {
		for word := range strings.SplitSeq(example, "/") {
			if word == "" || !p.overlapSteps.spend(exampleSteps) {
				continue
			}
			for _, value := range open.examples(word) {
				if !isNoValue(value) && open.matches(value) && other.matches(value) {
					return value, true
				}
			}
		}
	}
	return "", false
}

// examples returns values of a choice that is a prefix, with a word where any text may stand.
func (c choice) examples(word string) []string {
	if c.source != nil {
		return c.source.Examples(word)
	}
	return []string{strings.TrimSuffix(c.pattern, star) + word}
}

func (c choice) matches(value string) bool {
	if c.source == nil {
		return includes(c.pattern, value)
	}
	matches, _ := c.source.Match(value) // A value that fails is no example.
	return matches
}
