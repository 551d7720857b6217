package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
)

// probe compares two policies by asking both, as it must if either has a Casbin model of its own.
// It asks only where a caller has a box in just one of them.
type probe struct {
	sides  [2]*probeSide
	steps  *stepBudget
	sample string
	// overlapSteps is apart from steps, as running out of it only makes a sample smaller.
	overlapSteps stepBudget
	// ids numbers boxes, so that those which decide alike in both policies are equal.
	ids map[string]int

	changes []*Change
	// reported has the changes by their content, the subject aside.
	reported map[string]*changeGroup
}

// probeSide is the old policy, or the new.
type probeSide struct {
	view

	// own is nil under a built-in model.
	own    *ownView
	isPath bool
	// tag differs between the sides if equal boxes may not decide alike.
	tag string
	// ranks has the place of each rule among those of both policies, if that matters.
	ranks map[string]int
	idOf  map[*box]int
}

// changeGroup is the changes that differ only in their subjects.
type changeGroup struct {
	// byName has the change that lists a subject, under each of its spellings.
	byName map[string]*Change
	// alike has the bare names of which some kind of subject is listed.
	alike map[string]bool
}

func newProbe(before, after *casbin.Policy, steps *stepBudget) *probe {
	d := &probe{steps: steps, overlapSteps: maxOverlapSteps, ids: map[string]int{}, changes: []*Change{}, reported: map[string]*changeGroup{}}
	for i, policy := range []*casbin.Policy{before, after} {
		s := &probeSide{isPath: policy.Mode() == casbin.ModePath, idOf: map[*box]int{}}
		if own := custom.Of(policy); own != nil {
			s.own = newOwnView(own, steps)
			s.view = s.own
		} else {
			s.view = newBuiltinView(policy)
		}
		d.sides[i], d.sample = s, cmp.Or(s.whySample(), d.sample)
		if s.own != nil && s.own.needsSeveral {
			d.sample = cmp.Or(d.sample, "the matcher tests the caller twice, so any combination of roles could differ")
		}
	}
	old, now := d.sides[0], d.sides[1]
	if old.isPath != now.isPath {
		d.sample = cmp.Or(d.sample, "only one of the policies takes resources for paths")
	}
	switch {
	case isModelChanged(before, after), before.Mode() != after.Mode():
		now.tag = "new"
	case (old.own.hidesLinks || now.own.hidesLinks) && !slices.Equal(textsOf(old.own.policy.Links), textsOf(now.own.policy.Links)):
		now.tag = "new"
	case old.own.policy.Model.Effect.ByOrder():
		was, is := textsOf(old.own.policy.Rules), textsOf(now.own.policy.Rules)
		old.ranks, now.ranks = ranksAmong(was, is), ranksAmong(is, was)
	}
	return d
}

// isModelChanged is false only if both policies have their own model, and it is the same.
func isModelChanged(before, after *casbin.Policy) bool {
	old, now := custom.Of(before), custom.Of(after)
	return old == nil || now == nil || !slices.Equal(old.Model.Canonical(), now.Model.Canonical())
}

func textsOf(rows []*custom.Row) []string {
	texts := make([]string, len(rows))
	for i, row := range rows {
		texts[i] = row.String()
	}
	return texts
}

// ranksAmong numbers the texts that others has too. Two that keep their ranks keep their order.
func ranksAmong(texts, others []string) map[string]int {
	isShared, ranks := map[string]bool{}, map[string]int{}
	for _, text := range others {
		isShared[text] = true
	}
	for _, text := range texts {
		if isShared[text] && ranks[text] == 0 {
			ranks[text] = len(ranks) + 1
		}
	}
	return ranks
}

func (d *probe) id(s *probeSide, b *box) int {
	if id, isKnown := s.idOf[b]; isKnown {
		return id
	}
	parts := []string{s.tag, b.origin}
	if b.rule != nil {
		text := b.rule.String()
		parts = append(parts, text, strconv.Itoa(s.ranks[text]))
	}
	for _, t := range b.terms {
		d.steps.spend(len(t.choices))
		parts = append(parts, "", t.axis)
		for _, c := range t.choices {
			parts = append(parts, c.pattern)
		}
	}
	key := strings.Join(parts, "\x00")
	if _, isKnown := d.ids[key]; !isKnown {
		d.ids[key] = len(d.ids)
	}
	s.idOf[b] = d.ids[key]
	return d.ids[key]
}

// boxKey is a box of one side: its id, doubled, plus the side.
type boxKey int

// holding is the boxes of one caller in both policies.
type holding struct {
	boxes []*box
	// keys is in the order of the boxes, and sorted has the same.
	keys, sorted []boxKey
}

func (d *probe) holdingOf(subjects ...string) holding {
	var h holding
	for i, s := range d.sides {
		for _, b := range s.boxes(subjects, d.steps) {
			h.boxes, h.keys = append(h.boxes, b), append(h.keys, boxKey(2*d.id(s, b)+i))
		}
	}
	// Most boxes are shared between callers, and cost little.
	d.steps.spend(1 + len(h.boxes)/4)
	h.sorted = slices.Compact(slices.Sorted(slices.Values(h.keys)))
	return h
}

func (h holding) has(key boxKey) bool {
	_, found := slices.BinarySearch(h.sorted, key)
	return found
}

// isChanged reports whether the caller lacks a box in the other policy.
func (h holding) isChanged(key boxKey) bool { return !h.has(key ^ 1) }

// ask returns the requests of a caller that may have changed, with both answers to each.
func (d *probe) ask(h holding, subjects ...string) *partition {
	p := d.partitionOf(h)
	d.askAbout(p, h, subjects...)
	return p
}

func (d *probe) partitionOf(h holding) *partition {
	isChanged := map[*box]bool{}
	for i, key := range h.keys {
		if h.isChanged(key) {
			isChanged[h.boxes[i]] = true
		}
	}
	return &partition{steps: d.steps, isSample: d.sample != "", overlapSteps: &d.overlapSteps, matters: func(b *box) bool { return isChanged[b] }}
}

func (d *probe) askAbout(p *partition, h holding, subjects ...string) {
	if !p.divide(h.boxes) || !d.steps.spend(decisionSteps*len(p.finals)) {
		p.finals = nil
	}
	for _, final := range p.finals {
		final.answers = d.answers(final.request, subjects...)
	}
}

func (d *probe) answers(request region, subjects ...string) (answers [2]answer) {
	for i, s := range d.sides {
		answers[i] = s.decide(subjects, request, s.isPath)
	}
	return answers
}

func isChange(answers [2]answer, gains bool) bool {
	return answers[1].allowed == gains && answers[0].allowed != gains
}

func (d *probe) run() []*Change {
	callers := d.callers()
	for _, c := range callers {
		if *d.steps < 0 {
			return nil
		}
		c.holding = d.holdingOf(c.subject)
		p := d.ask(c.holding, c.subject)
		for _, change := range d.changesIn(p, []string{c.subject}, nil) {
			d.report(c, change)
		}
	}
	d.comparePairs(callers)
	for _, change := range d.changes {
		slices.Sort(change.Heirs)
	}
	return d.changes
}

// changesIn returns the losses and then the gains among the requests of a partition that are not left out.
func (d *probe) changesIn(p *partition, subjects []string, isLeftOut func(request region, gains bool) bool) (changes []*Change) {
	for allowing, gains := range []bool{false, true} {
		for _, final := range p.finals {
			final.isWanted = isChange(final.answers, gains) && (isLeftOut == nil || !isLeftOut(final.request, gains))
		}
		isPath := d.sides[allowing].isPath
		for _, patch := range p.patches() {
			example := patch.request.access(isPath)
			change := &Change{
				Subject: subjects[0], Gains: gains, Access: []Access{patch.region.access(isPath)}, Rule: patch.answers[allowing].line, Added: gains,
				Example: Example{Subjects: subjects, Path: example.Path, Type: example.Type, Action: example.Action},
			}
			change.Example.Dimensions, change.Example.Claims = splitConditions(patch.request)
			if denial := patch.answers[1-allowing].line; denial.Text != "" {
				change.DeniedBy = &denial
			}
			for _, other := range patch.except {
				change.Except = append(change.Except, other.region.access(isPath))
			}
			changes = append(changes, change)
		}
	}
	return changes
}

func (d *probe) groupOf(change *Change) *changeGroup {
	var deniedBy Line
	if change.DeniedBy != nil {
		deniedBy = *change.DeniedBy
	}
	key := fmt.Sprintf("%t %q %q %q %q %d", change.Gains, change.Access, change.Except, change.Rule.Position, deniedBy.Position, len(change.Example.Subjects))
	if d.reported[key] == nil {
		d.reported[key] = &changeGroup{map[string]*Change{}, map[string]bool{}}
	}
	return d.reported[key]
}

// report adds the change of one caller, unless it is that of everyone, or of a role that the caller inherits.
func (d *probe) report(c *caller, change *Change) {
	group := d.groupOf(change)
	_, bare, _ := strings.Cut(c.subject, ":")
	if group.byName[custom.Everyone] != nil || (c.isAlternative && group.alike[bare]) {
		return
	}
	if at := slices.IndexFunc(c.roles, func(role string) bool { return group.byName[role] != nil }); at >= 0 {
		change = group.byName[c.roles[at]]
		change.Heirs = append(change.Heirs, c.subject)
	} else {
		d.changes = append(d.changes, change)
	}
	group.byName[c.subject], group.alike[bare] = change, true
	if strings.HasPrefix(c.subject, rolePrefix) {
		group.byName[bare] = change
	}
}
