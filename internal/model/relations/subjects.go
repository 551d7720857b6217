package relations

import (
	"iter"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/model/sorted"
)

// SubjectSet is the subjects of one type that have a relation to an object. It is not safe for concurrent use.
type SubjectSet struct {
	// Everyone is set if all of the type do, through "type:*", but for those that are excluded.
	Everyone bool
	// Canceled, if set, is called before each candidate. Once it returns true, Members ends early.
	Canceled func() bool

	// granted and excluded list the subjects that count for and against the relation.
	granted, excluded []subjectSource
	// circuit is nil if every subject that is granted the relation has it.
	circuit *circuit
}

// Member is a subject that tuples name.
type Member struct {
	Subject string
	// Excluded is set for an exception to [SubjectSet.Everyone]: it lacks the relation.
	Excluded bool
}

// subjectSource is the subjects that one proposition names: those of some tuples, or else one userset.
type subjectSource struct {
	by      *vertex
	tuples  cursor
	userset string
}

func (s *subjectSource) after(name string) (string, bool) {
	if s.userset != "" {
		return s.userset, s.userset > name
	}
	return s.tuples.after(name)
}

func (s *subjectSource) has(subject string) bool {
	if s.userset != "" {
		return s.userset == subject
	}
	return s.tuples.edges.Has(edge{s.tuples.last.shape, subject})
}

// Subjects returns the subjects that have a relation to an object. The subjectType is such as "user", or
// "group#member" for usersets.
func (p *Policy) Subjects(object, name, subjectType string) (*SubjectSet, error) {
	target, err := p.Model().relationOn(object, name)
	if err != nil {
		return nil, err
	}
	var userset *relation
	if objectType, name, isUserset := strings.Cut(subjectType, "#"); isUserset {
		userset, err = p.Model().relation(objectType, name)
	} else {
		err = p.Model().checkType(objectType)
	}
	if err != nil {
		return nil, err
	}
	subjects, needsCheck := new(SubjectSet), false
	vertices := p.buildGraph(proposition{expression: target.definition, object: object})
	for _, v := range vertices {
		needsCheck = needsCheck || v.expression.operator != union
		if userset != nil && v.expression == userset.definition {
			subjects.add(subjectSource{by: v, userset: v.object + "#" + userset.name})
		}
		for _, step := range v.expression.steps {
			if step.target == nil && TypeOf(step.shape.subject) == subjectType {
				subjects.addTuples(v, cursor{p.forward.edgesOf(v.object), edge{shape: step.shape}})
			}
		}
	}
	if needsCheck {
		subjects.circuit = newCircuit(vertices)
		subjects.Everyone = subjects.circuit.proves(nil)
	}
	return subjects, nil
}

func (set *SubjectSet) addTuples(by *vertex, tuples cursor) {
	switch {
	case tuples.isEmpty():
	case isWildcard(tuples.last.shape.subject):
		set.Everyone, by.hasWildcard = true, true
	default:
		set.add(subjectSource{by: by, tuples: tuples})
	}
}

func (set *SubjectSet) add(s subjectSource) {
	if s.by.negated {
		set.excluded = append(set.excluded, s)
	} else {
		set.granted = append(set.granted, s)
	}
}

// Members yields, sorted and above after, the subjects that have the relation by name, and the exceptions
// to Everyone. It is lazy.
func (set *SubjectSet) Members(after string) iter.Seq[Member] {
	return func(yield func(Member) bool) {
		sources := slices.Concat(set.granted, set.excluded)
		lists := make([]sorted.List, len(sources))
		for i := range sources {
			lists[i] = sources[i].after
		}
		includes := func(string) bool { return true }
		if set.circuit != nil {
			includes = set.newMatcher(sources, sorted.NewReader(lists, after))
		}
		if !set.Everyone {
			lists = lists[:len(set.granted)]
		}
		for subject, first := range sorted.Merge(lists, after) {
			if set.Canceled != nil && set.Canceled() {
				return
			}
			included := includes(subject)
			if (included && first < len(set.granted) || !included && set.Everyone) && !yield(Member{subject, !included}) {
				return
			}
		}
	}
}

// newMatcher returns a test for subjects, which must come in order. The reader reads the sources.
func (set *SubjectSet) newMatcher(sources []subjectSource, reader *sorted.Reader) func(subject string) bool {
	var matched []*gate
	return func(subject string) bool {
		matched = matched[:0]
		reader.SkipThrough(subject, func(i int) {
			if sources[i].has(subject) {
				matched = append(matched, sources[i].by.gate)
			}
		})
		return set.circuit.proves(matched)
	}
}
