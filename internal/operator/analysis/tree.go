package analysis

import (
	"cmp"
	"slices"
	"strings"
)

// leafSize is the most rules that are tested one by one rather than indexed.
const leafSize = 8

// tree indexes rules by the parts of their regions. It grows as it is searched,
// so a few searches cost little, and it is not safe for concurrent use.
type tree struct {
	// rules are all those in or below the tree. Its children tell them apart by the part at depth.
	rules []*rule
	depth int
	*fork
}

type fork struct {
	// ended holds the rules that have no part at the tree's depth.
	ended    []*rule
	byHolder map[subject][]*rule

	children []tree
	byLabel  map[string]int
	// stemLengths lists, ascending, how long the labels that end in a star are without it.
	stemLengths []int
	// sorted orders the children by label, and unions holds the rules of all whose labels have some stem.
	sorted []*tree
	unions map[string]*tree
}

func (t *tree) label() string { return t.rules[0].region[t.depth-1] }

func (t *tree) split() {
	t.fork = &fork{byLabel: map[string]int{}}
	for _, r := range t.rules {
		if len(r.region) == t.depth {
			t.ended = append(t.ended, r)
			continue
		}
		label := r.region[t.depth]
		at, known := t.byLabel[label]
		if !known {
			at = len(t.children)
			t.byLabel[label], t.children = at, append(t.children, tree{depth: t.depth + 1})
			if strings.HasSuffix(label, star) && !slices.Contains(t.stemLengths, len(label)-1) {
				t.stemLengths = append(t.stemLengths, len(label)-1)
			}
		}
		t.children[at].rules = append(t.children[at].rules, r)
	}
	slices.Sort(t.stemLengths)
}

func (t *tree) child(label string) *tree {
	if at, exists := t.byLabel[label]; exists {
		return &t.children[at]
	}
	return nil
}

// union returns one tree for all the children whose labels start with a stem.
func (t *tree) union(stem string) *tree {
	if t.unions == nil {
		t.unions = map[string]*tree{}
		for i := range t.children {
			t.sorted = append(t.sorted, &t.children[i])
		}
		slices.SortFunc(t.sorted, func(a, b *tree) int { return strings.Compare(a.label(), b.label()) })
	}
	if union, known := t.unions[stem]; known {
		return union
	}
	start, _ := slices.BinarySearchFunc(t.sorted, stem, func(child *tree, stem string) int { return strings.Compare(child.label(), stem) })
	end := start
	for end < len(t.sorted) && strings.HasPrefix(t.sorted[end].label(), stem) {
		end++
	}
	if end == start+1 {
		return t.sorted[start]
	}
	union := &tree{depth: t.depth + 1}
	for _, child := range t.sorted[start:end] {
		union.rules = append(union.rules, child.rules...)
	}
	t.unions[stem] = union
	return union
}

// covering returns a rule that covers a region and that accept, unless it is
// nil, takes. Only the rules of holders count, unless that is nil.
func (t *tree) covering(r region, holders *closure, accept func(*rule) bool) (found *rule) {
	s := search{region: r, holders: holders}
	s.run(t, func(candidate *rule) bool {
		if accept == nil || accept(candidate) {
			found = candidate
		}
		return found == nil
	})
	return found
}

// overlapping yields the rules that overlap a region, and reports whether it came to their end.
func (t *tree) overlapping(r region, yield func(*rule) bool) bool {
	s := search{region: r, overlap: true}
	return s.run(t, yield)
}

func (t *tree) overlaps(r region) bool { return !t.overlapping(r, func(*rule) bool { return false }) }

// search looks for the rules that cover a region, or that overlap it. Its methods report whether to go on.
type search struct {
	region  region
	overlap bool
	holders *closure
}

func (s *search) run(t *tree, yield func(*rule) bool) bool {
	if t == nil {
		return true
	}
	if len(t.rules) <= leafSize {
		return s.scan(t.rules, yield)
	}
	if t.fork == nil {
		t.split()
	}
	switch {
	case t.depth < firstKey:
		return s.byPattern(t, s.region[t.depth], yield)
	case t.depth%2 == 1:
		return s.byPattern(t, cmp.Or(s.region.value(t.label()), star), yield)
	default:
		return s.ended(t, yield) && s.byKey(t, yield)
	}
}

func (s *search) byPattern(t *tree, pattern string, yield func(*rule) bool) bool {
	stem, isPrefix := strings.CutSuffix(pattern, star)
	for _, length := range t.stemLengths {
		if length > len(stem) || (length == len(stem) && isPrefix) {
			break
		}
		if !s.run(t.child(stem[:length]+star), yield) {
			return false
		}
	}
	if isPrefix && s.overlap {
		return s.run(t.union(stem), yield)
	}
	return s.run(t.child(pattern), yield)
}

func (s *search) byKey(t *tree, yield func(*rule) bool) bool {
	if s.overlap {
		for i := range t.children {
			if !s.run(&t.children[i], yield) {
				return false
			}
		}
		return true
	}
	for key := range s.region.conditions {
		if !s.run(t.child(key), yield) {
			return false
		}
	}
	return true
}

// ended searches rules that only their holders tell apart, as when every role has the same one.
func (s *search) ended(t *tree, yield func(*rule) bool) bool {
	if s.holders == nil || len(t.ended) <= max(leafSize, len(s.holders.subjects)) {
		return s.scan(t.ended, yield)
	}
	if t.byHolder == nil {
		t.byHolder = map[subject][]*rule{}
		for _, r := range t.ended {
			t.byHolder[r.holder] = append(t.byHolder[r.holder], r)
		}
	}
	for _, holder := range s.holders.subjects {
		if !s.scan(t.byHolder[holder], yield) {
			return false
		}
	}
	return true
}

// scan tests each rule's whole region, so the tree only has to lead to the right rules.
func (s *search) scan(rules []*rule, yield func(*rule) bool) bool {
	for _, r := range rules {
		if s.holders != nil && !s.holders.has(r.holder) {
			continue
		}
		if found := r.covers(s.region) || (s.overlap && r.overlaps(s.region)); found && !yield(r) {
			return false
		}
	}
	return true
}

// widest returns the rules that no other covers, and of equal ones the first.
func widest(rules []*rule) []*rule {
	if len(rules) < 2 {
		return rules
	}
	all := tree{rules: rules}
	return slices.DeleteFunc(slices.Clone(rules), func(r *rule) bool { return all.covering(r.region, nil, r.yieldsTo) != nil })
}

// yieldsTo reports whether another rule that covers this one is wider, or else earlier.
func (r *rule) yieldsTo(other *rule) bool { return other.order < r.order || !r.covers(other.region) }
