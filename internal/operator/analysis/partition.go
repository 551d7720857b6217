package analysis

import (
	"slices"
	"strings"
)

// Under a model of its own, a policy is analyzed by asking it. Requests are divided into classes,
// one axis at a time, by the patterns of the boxes that are still in question. A class is a pattern
// minus the narrower ones. No box tells two requests of a final class apart, so one decision is
// the answer for all of them.

const (
	// decisionSteps is about how many steps of the rest a decision costs.
	decisionSteps = 20
	// otherWord stands for any text that no rule names.
	otherWord = "other"
)

// part is a class of requests.
type part struct {
	// classes divide the part along an axis. A child is nil if no box that matters reaches its class.
	axis     string
	classes  []string
	children []*part

	// region has the patterns of a final part, and request is one of its own requests.
	region, request region
	// answers are those of the policies, and isWanted is whether the part is to be described.
	answers  [2]answer
	isWanted bool
}

// answer is a decision, with the line that made it, if any.
type answer struct {
	allowed bool
	line    Line
}

// partition divides the requests of one caller.
type partition struct {
	steps *stepBudget
	// isSample makes each class one request.
	isSample bool
	// overlapSteps, if set, is for finding the values of a sample on which an allow and a deny meet.
	overlapSteps *stepBudget
	// matters says which boxes can make a request worth asking about.
	matters func(*box) bool
	// target, if set, is the only resource and action. Requests then have only the dimensions that supplies accepts.
	target   region
	supplies func(key string) bool

	root *part
	// finals are ordered so that wider ones come first.
	finals []*part
}

// confine keeps the partition to the requests for one operation.
func (p *partition) confine(o operation, isPath bool) {
	p.target = o.target(isPath)
	p.supplies = func(key string) bool { return !isPath && o.supplies(region{star, star, key, star}) }
}

// divide reports false if it ran out of steps. It charges for a decision in each final part.
func (p *partition) divide(boxes []*box) bool {
	p.root = p.split(boxes, resourceAxis, nil, nil)
	return *p.steps >= 0
}

func (p *partition) split(boxes []*box, axis string, patterns, request region) *part {
	if !p.steps.spend(1) || !slices.ContainsFunc(boxes, p.matters) {
		return nil
	}
	if axis == "" {
		p.steps.spend(decisionSteps + len(boxes))
		p.finals = append(p.finals, &part{region: patterns, request: request})
		return p.finals[len(p.finals)-1]
	}
	at := &part{axis: axis, classes: p.classesOf(boxes, axis)}
	reaching := p.distribute(boxes, at)
	for i, class := range at.classes {
		next := nextAxis(reaching[i], axis)
		at.children = append(at.children, p.split(reaching[i], next, extend(patterns, axis, class), extend(request, axis, valueIn(at.classes, i))))
	}
	return at
}

// classesOf returns the patterns that divide an axis, sorted. For a dimension, the empty one is its absence.
func (p *partition) classesOf(boxes []*box, axis string) []string {
	classes := []string{""}
	switch {
	case p.target != nil && axis == resourceAxis:
		return p.target[:1]
	case p.target != nil && axis == actionAxis:
		return p.target[1:firstKey]
	case axis <= actionAxis:
		classes[0] = star
	case p.target != nil && !strings.HasPrefix(axis, claimAxis) && !p.supplies(axis):
		return classes
	}
	for _, b := range boxes {
		choices := b.on(axis)
		if !p.steps.spend(len(choices)) {
			break
		}
		for _, c := range choices {
			if !c.isBound {
				classes = append(classes, c.pattern)
			}
		}
	}
	if p.isSample && p.overlapSteps != nil {
		classes = append(classes, p.overlaps(boxes, axis)...)
	}
	for i, class := range classes {
		if p.isSample && isPrefix(class) {
			classes[i] = strings.TrimSuffix(class, star) + otherWord
		}
	}
	slices.SortFunc(classes, byStem)
	return slices.Compact(classes)
}

// distribute returns the boxes that reach each class of a part.
func (p *partition) distribute(boxes []*box, at *part) [][]*box {
	reaching := make([][]*box, len(at.classes))
	for _, b := range boxes {
		choices := b.on(at.axis)
		if choices == nil {
			choices = choicesOf("")
		}
		for _, c := range choices {
			start, end := includedBy(at.classes, c.pattern)
			if !p.steps.spend(end - start) {
				return reaching
			}
			for i := start; i < end; i++ {
				if len(reaching[i]) == 0 || reaching[i][len(reaching[i])-1] != b {
					reaching[i] = append(reaching[i], b)
				}
			}
		}
	}
	return reaching
}

// nextAxis returns the first axis after one on which a box has a term, or "".
func nextAxis(boxes []*box, after string) (next string) {
	if after == resourceAxis {
		return actionAxis
	}
	for _, b := range boxes {
		if at, _ := b.find(after + "\x00"); at < len(b.terms) && (next == "" || b.terms[at].axis < next) {
			next = b.terms[at].axis
		}
	}
	return next
}

func extend(r region, axis, value string) region {
	switch {
	case axis <= actionAxis:
		return append(slices.Clip(r), value)
	case value == "":
		return r
	default:
		return append(slices.Clip(r), axis, value)
	}
}

// valueIn returns a value that one of some classes has, and no narrower one does.
func valueIn(classes []string, class int) string {
	stem, isPrefix := strings.CutSuffix(classes[class], star)
	if !isPrefix {
		return stem
	}
	start, end := includedBy(classes, classes[class])
	for _, word := range []string{otherWord, "(" + otherWord + ")", "~" + otherWord} {
		if !slices.ContainsFunc(classes[start+1:end], func(narrower string) bool { return includes(narrower, stem+word) }) {
			return stem + word
		}
	}
	return stem + "\x01" // No rule can contain this.
}

// patch is the region of a part, minus those of others.
type patch struct {
	*part

	except []*part
}

// patches describes exactly the requests of the wanted parts. It leaves out a part that a wider patch has.
func (p *partition) patches() []patch {
	var patches []patch
	isDescribed := map[*part]bool{}
	for _, final := range p.finals {
		if !final.isWanted || isDescribed[final] || *p.steps < 0 {
			continue
		}
		next := patch{part: final}
		if !p.isSample {
			next.except = p.exceptionsTo(final, isDescribed)
		}
		patches = append(patches, next)
	}
	return patches
}

// exceptionsTo returns the widest unwanted parts in the region of one, and marks the wanted ones that those leave.
func (p *partition) exceptionsTo(final *part, isDescribed map[*part]bool) (except []*part) {
	within := p.appendWithin(nil, p.root, final.region)
	var unwanted tree
	for i, other := range within {
		if !other.isWanted {
			unwanted.rules = append(unwanted.rules, &rule{region: other.region, order: i})
		}
	}
	for _, other := range within {
		if other.isWanted && unwanted.covering(other.region, nil, nil) == nil {
			isDescribed[other] = true
		}
	}
	for _, r := range widest(unwanted.rules) {
		except = append(except, within[r.order])
	}
	return except
}

// appendWithin adds the final parts in the region of one. A box that reaches a class reaches the
// narrower ones too, so each pattern of that region is a class wherever the search goes.
func (p *partition) appendWithin(found []*part, at *part, r region) []*part {
	if at == nil || !p.steps.spend(1) {
		return found
	}
	pattern := r.value(at.axis)
	switch at.axis {
	case "":
		return append(found, at)
	case resourceAxis:
		pattern = r.resource()
	case actionAxis:
		pattern = r.action()
	}
	start, end := includedBy(at.classes, pattern)
	for _, child := range at.children[start:end] {
		found = p.appendWithin(found, child, r)
	}
	return found
}
