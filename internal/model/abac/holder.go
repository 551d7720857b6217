package abac

import (
	"slices"
	"strconv"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Holder is one entity, prepared for many questions to the policy that made
// it. It remembers what it has worked out, so it is not for concurrent use.
type Holder struct {
	version *immutable.Edit
	// name is empty for claims that name nobody.
	name string
	// A holder has either objects or registered, or neither and so no grants.
	objects    []claims
	registered *registeredValue
	// grantors remembers the results of [Policy.grantor].
	grantors map[pair]string
	// near remembers the results of [Policy.nearMappings].
	near map[pair][]nearMapping
}

// nameAt returns what to call the holder at a position in its chain.
func (h *Holder) nameAt(position int) string {
	if h.name == "" {
		return "subject entity " + strconv.Itoa(position+1)
	}
	return h.name
}

// Subject returns a holder whose grants come from the subject mappings that its
// property objects meet, each alone. They must not change while the holder is in use.
func (p *Policy) Subject(principal string, objects ...*structpb.Struct) *Holder {
	h := &Holder{version: p.version, name: model.Clip(principal), objects: make([]claims, len(objects)), grantors: map[pair]string{}}
	for i, properties := range objects {
		h.objects[i].root.values = []*structpb.Value{structpb.NewStructValue(properties)}
	}
	return h
}

// Registered returns a holder whose grants are the pairs of a registered
// resource value. It fails if the value is unknown, ambiguous or in an inactive namespace.
func (p *Policy) Registered(fqn string) (*Holder, error) {
	registered, err := p.findRegistered(fqn)
	if err != nil {
		return nil, err
	}
	return &Holder{version: p.version, name: registered.fqn, registered: registered, grantors: map[pair]string{}}, nil
}

// made reports whether h came from this policy. What another's holder remembers may no longer be true.
func (p *Policy) made(h *Holder) bool { return h != nil && h.version == p.version }

// grantor names what gives the holder an action on an active value, or returns
// "". In a hierarchy, that is the nearest grant at or above the value.
func (p *Policy) grantor(h *Holder, action string, v *value) string {
	name, known := h.grantors[pair{action, v.fqn}]
	if known {
		return name
	}
	values, top := v.attribute.values, v.rank
	name = p.directGrantor(h, action, v)
	for name == "" && v.attribute.rule == hierarchy && top > 0 {
		if name, known = h.grantors[pair{action, values[top-1].fqn}]; known {
			break
		}
		top--
		name = p.directGrantor(h, action, &values[top])
	}
	for rank := top; rank <= v.rank; rank++ {
		h.grantors[pair{action, values[rank].fqn}] = name
	}
	return name
}

// directGrantor leaves hierarchy aside. Of several mappings it names the first
// by name, since they come in no fixed order.
func (p *Policy) directGrantor(h *Holder, action string, v *value) string {
	switch {
	case v.inactive:
		return ""
	case h.registered != nil && h.registered.grants[pair{action, v.fqn}]:
		return h.registered.fqn
	case len(h.objects) == 0:
		return ""
	}
	first := ""
	for name, whom := range p.mappingsByGrant.Group(pair{action, v.fqn}) {
		if (first == "" || name < first) && p.meets(h, whom) {
			first = name
		}
	}
	return first
}

// meets reports whether one of the holder's property objects, alone, meets a mapping's conditions.
func (p *Policy) meets(h *Holder, whom audience) bool {
	holdFor := whom.when.holdFor
	if whom.conditionSet != "" {
		shared, ok := p.conditionSets.Get(whom.conditionSet)
		if !ok {
			return false
		}
		holdFor = shared.holdForOnce
	}
	for i := range h.objects {
		if holdFor(&h.objects[i]) {
			return true
		}
	}
	return false
}

func sortedSet(texts []string) []string {
	slices.Sort(texts)
	return slices.Compact(texts)
}
