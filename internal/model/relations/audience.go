package relations

import (
	"iter"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/model/sorted"
)

// Audience is who stands in a relation to an object, among one type of subject.
// It is not safe for concurrent use.
type Audience struct {
	// Everyone is set if all of the type do, through "type:*", but for those that are excluded.
	Everyone bool
	// Abandoned, if set, is asked before each candidate. Once it is true, Members ends early.
	Abandoned func() bool

	// granted and withheld name subjects, for and against.
	granted, withheld []mention
	// circuit is nil if every subject that is granted the relation has it.
	circuit *circuit
}

// Member is a subject that tuples name.
type Member struct {
	Subject string
	// Excluded is set for an exception to [Audience.Everyone]: it lacks the relation.
	Excluded bool
}

// mention is the subjects that one claim names: those of some tuples, or else one userset.
type mention struct {
	by      *vertex
	tuples  run
	userset string
}

func (m *mention) after(name string) (string, bool) {
	if m.userset != "" {
		return m.userset, m.userset > name
	}
	return m.tuples.after(name)
}

func (m *mention) has(subject string) bool {
	if m.userset != "" {
		return m.userset == subject
	}
	return m.tuples.edges.Has(edge{m.tuples.last.shape, subject})
}

// Subjects returns who stands in a relation to an object. The subjectType is
// such as "user", or "group#member" for usersets.
func (p *Policy) Subjects(object, name, subjectType string) (*Audience, error) {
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
	audience, gated := new(Audience), false
	vertices := p.unfold(claim{expression: target.definition, object: object})
	for _, v := range vertices {
		gated = gated || v.expression.operator != union
		if userset != nil && v.expression == userset.definition {
			audience.add(mention{by: v, userset: v.object + "#" + userset.name})
		}
		for _, step := range v.expression.steps {
			if step.target == nil && TypeOf(step.shape.subject) == subjectType {
				audience.note(v, run{p.forward.edgesOf(v.object), edge{shape: step.shape}})
			}
		}
	}
	if gated {
		audience.circuit = newCircuit(vertices)
		audience.Everyone = audience.circuit.proves(nil)
	}
	return audience, nil
}

func (a *Audience) note(by *vertex, tuples run) {
	switch {
	case tuples.isEmpty():
	case isWildcard(tuples.last.shape.subject):
		a.Everyone, by.namesAll = true, true
	default:
		a.add(mention{by: by, tuples: tuples})
	}
}

func (a *Audience) add(m mention) {
	if m.by.negated {
		a.withheld = append(a.withheld, m)
	} else {
		a.granted = append(a.granted, m)
	}
}

// Members yields, sorted and above after, the subjects that have the relation by
// name, and those that are excluded from everyone. It works only as far as it is read.
func (a *Audience) Members(after string) iter.Seq[Member] {
	return func(yield func(Member) bool) {
		mentions := slices.Concat(a.granted, a.withheld)
		lists := make([]sorted.List, len(mentions))
		for i := range mentions {
			lists[i] = mentions[i].after
		}
		includes := func(string) bool { return true }
		if a.circuit != nil {
			includes = a.judge(mentions, sorted.NewReader(lists, after))
		}
		if !a.Everyone {
			lists = lists[:len(a.granted)]
		}
		for subject, first := range sorted.Merge(lists, after) {
			if a.Abandoned != nil && a.Abandoned() {
				return
			}
			included := includes(subject)
			if (included && first < len(a.granted) || !included && a.Everyone) && !yield(Member{subject, !included}) {
				return
			}
		}
	}
}

// judge returns a check for subjects that come in order. The reader is of the mentions.
func (a *Audience) judge(mentions []mention, reader *sorted.Reader) func(subject string) bool {
	var naming []*gate
	return func(subject string) bool {
		naming = naming[:0]
		reader.Pass(subject, func(i int) {
			if mentions[i].has(subject) {
				naming = append(naming, mentions[i].by.gate)
			}
		})
		return a.circuit.proves(naming)
	}
}
