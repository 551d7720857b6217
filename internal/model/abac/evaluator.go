package abac

import (
	"slices"
	"strconv"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// evaluator finds one subject's grants, and caches them for the questions of a call.
type evaluator struct {
	policy *policy
	// name is empty for claims that name nobody.
	name string
	// At most one of these is set. With none, the subject has no grants.
	objects    []claims
	registered *registeredValue
	refusal    *model.Refusal
	// asGiven is set if the subject has unread claims. It takes them as they are, to tell whether they caused a denial.
	asGiven *evaluator
	// grantors and near cache the results of [evaluator.grantor] and [evaluator.nearMappings].
	grantors map[pair]string
	near     map[pair][]nearMapping
}

// Prepare takes a subject's grants from the mappings that its claims meet, or from the pairs of its
// registered resource value. That value is refused if it is unknown, ambiguous or in an inactive namespace.
func (p *policy) Prepare(subject *model.Subject) model.Evaluator {
	e := &evaluator{policy: p, name: model.Clip(subject.Principal), grantors: map[pair]string{}}
	if subject.Registered == "" {
		for _, object := range subject.Claims() {
			e.objects = append(e.objects, claims{root: pathNode{values: []*structpb.Value{structpb.NewStructValue(object)}}})
		}
		if subject.Unread != nil {
			e.asGiven = &evaluator{policy: p, objects: slices.Clone(e.objects), grantors: map[pair]string{}}
			for i := range e.objects {
				e.objects[i].unread = subject.Unread
			}
		}
	} else if registered, err := p.findRegistered(subject.Registered); err != nil {
		e.refusal = &model.Refusal{Code: decision.InvalidSubject, Detail: err.Error()}
	} else {
		e.name, e.registered = registered.fqn, registered
	}
	return e
}

func evaluatorOf(p model.Policy, subject *model.Subject) *evaluator {
	return subject.Evaluator(p).(*evaluator) //nolint:forcetypeassert // Prepare returns no other.
}

// nameAt returns what a reason calls the subject at a position in its chain.
func (e *evaluator) nameAt(position int) string {
	if e.name == "" {
		return "subject entity " + strconv.Itoa(position+1)
	}
	return e.name
}

// grantor returns the mapping or registered resource value that gives the subject an action on an active
// value, or "". In a hierarchy, that is the nearest grant at or above the value.
func (e *evaluator) grantor(action string, v *value) string {
	name, known := e.grantors[pair{action, v.fqn}]
	if known {
		return name
	}
	values, top := v.attribute.values, v.rank
	name = e.directGrantor(action, v)
	for name == "" && v.attribute.rule == hierarchy && top > 0 {
		if above, known := e.grantors[pair{action, values[top-1].fqn}]; known {
			name = above
			break
		}
		top--
		name = e.directGrantor(action, &values[top])
	}
	for rank := top; rank <= v.rank; rank++ {
		e.grantors[pair{action, values[rank].fqn}] = name
	}
	return name
}

// directGrantor ignores hierarchy. Of several mappings it returns the first by name, since they come in no fixed order.
func (e *evaluator) directGrantor(action string, v *value) string {
	switch {
	case v.inactive:
		return ""
	case e.registered != nil && e.registered.grants[pair{action, v.fqn}]:
		return e.registered.fqn
	case len(e.objects) == 0:
		return ""
	}
	first := ""
	for name, required := range e.policy.mappingsByGrant.Group(pair{action, v.fqn}) {
		if (first == "" || name < first) && e.meets(required) {
			first = name
		}
	}
	return first
}

// meets reports whether one object of the subject's claims, alone, meets a mapping's conditions.
func (e *evaluator) meets(required mappingCondition) bool {
	holdFor := required.when.holdFor
	if required.conditionSet != "" {
		shared, ok := e.policy.conditionSets.Get(required.conditionSet)
		if !ok {
			return false
		}
		holdFor = shared.holdForCached
	}
	for i := range e.objects {
		if holdFor(&e.objects[i]) {
			return true
		}
	}
	return false
}

func sortedSet(texts []string) []string {
	slices.Sort(texts)
	return slices.Compact(texts)
}
