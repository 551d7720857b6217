package analysis

import (
	"cmp"
	"slices"
	"strings"
)

// leafSize is the most rules that are tested one by one rather than indexed.
const leafSize = 8

// tree indexes rules by the parts of their regions. It is built lazily by searches,
// so a few searches cost little, and it is not safe for concurrent use.
type tree struct {
	// rules are all those in or below the tree. Its children divide them by the part at depth.
	rules []*rule
	depth int
	*branches
}

type branches struct {
	// terminal holds the rules that have no part at the tree's depth.
	terminal  []*rule
	bySubject map[subjectID][]*rule

	children []tree
	byLabel  map[string]int
	// stemLengths lists, ascending, the lengths of the prefixes of the labels that end in a star.
	stemLengths []int
	// sorted orders the children by label. unions caches the results of [tree.union].
	sorted []*tree
	unions map[string]*tree
}

func (t *tree) label() string { return t.rules[0].region[t.depth-1] }

func (t *tree) split() {
	t.branches = &branches{byLabel: map[string]int{}}
	for _, r := range t.rules {
		if len(r.region) == t.depth {
			t.terminal = append(t.terminal, r)
			continue
		}
		label := r.region[t.depth]
		at, known := t.byLabel[label]
		if !known {
			at = len(t.children)
			t.byLabel[label] = at
			t.children = append(t.children, tree{depth: t.depth + 1})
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

// covering returns a rule that covers a region, or nil. If subjects is not nil, only
// their rules are considered. If accept is not nil, it must be true of the rule.
func (t *tree) covering(r region, subjects *subjectSet, accept func(*rule) bool) (found *rule) {
	s := search{region: r, subjects: subjects}
	s.run(t, func(candidate *rule) bool {
		if accept == nil || accept(candidate) {
			found = candidate
		}
		return found == nil
	})
	return found
}

// overlapping yields the rules that overlap a region. It returns false if yield did.
func (t *tree) overlapping(r region, yield func(*rule) bool) bool {
	s := search{region: r, overlap: true}
	return s.run(t, yield)
}

func (t *tree) overlaps(r region) bool { return !t.overlapping(r, func(*rule) bool { return false }) }

// search looks for the rules that cover a region, or that overlap it. Its methods return false to stop.
type search struct {
	region   region
	overlap  bool
	subjects *subjectSet
}

func (s *search) run(t *tree, yield func(*rule) bool) bool {
	if t == nil {
		return true
	}
	if len(t.rules) <= leafSize {
		return s.scan(t.rules, yield)
	}
	if t.branches == nil {
		t.split()
	}
	switch {
	case t.depth < firstKey:
		return s.byPattern(t, s.region[t.depth], yield)
	case t.depth%2 == 1:
		return s.byPattern(t, cmp.Or(s.region.value(t.label()), star), yield)
	default:
		return s.terminal(t, yield) && s.byKey(t, yield)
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

// terminal searches rules that differ only in their subjects, as when every role has the same rule.
func (s *search) terminal(t *tree, yield func(*rule) bool) bool {
	if s.subjects == nil || len(t.terminal) <= max(leafSize, len(s.subjects.ids)) {
		return s.scan(t.terminal, yield)
	}
	if t.bySubject == nil {
		t.bySubject = map[subjectID][]*rule{}
		for _, r := range t.terminal {
			t.bySubject[r.subject] = append(t.bySubject[r.subject], r)
		}
	}
	for _, subject := range s.subjects.ids {
		if !s.scan(t.bySubject[subject], yield) {
			return false
		}
	}
	return true
}

// scan tests each rule's whole region, so the tree only has to narrow down the candidates.
func (s *search) scan(rules []*rule, yield func(*rule) bool) bool {
	for _, r := range rules {
		if s.subjects != nil && !s.subjects.has(r.subject) {
			continue
		}
		if found := r.covers(s.region) || (s.overlap && r.overlaps(s.region)); found && !yield(r) {
			return false
		}
	}
	return true
}

// widest returns the rules that no other covers. Of equal rules, it keeps the first.
func widest(rules []*rule) []*rule {
	all := tree{rules: rules}
	return slices.DeleteFunc(slices.Clone(rules), func(r *rule) bool { return all.covering(r.region, nil, r.isSupersededBy) != nil })
}

// isSupersededBy reports whether another rule that covers this one is wider, or else earlier.
func (r *rule) isSupersededBy(other *rule) bool {
	return other.order < r.order || !r.covers(other.region)
}
