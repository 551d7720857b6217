package abac

import (
	"fmt"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
)

const shortFormPrefix = scheme + string(RegisteredResourceSection) + "/"

// registeredValue is one value of a registered resource.
type registeredValue struct {
	// shortForm is the FQN without its namespace.
	fqn, shortForm string
	namespace      string
	// values lists the FQNs of the attribute values paired with each action.
	values map[string][]string
	// grants holds the same pairs, and each once more under anyAction.
	grants map[pair]bool
}

func compileRegistered(object *posternv1.RegisteredResource) []*registeredValue {
	compiled := make([]*registeredValue, len(object.GetValues()))
	for i, v := range object.GetValues() {
		r := &registeredValue{
			fqn:       ValueFQN(RegisteredResourceFQN(object.GetNamespace(), object.GetName()), v.GetValue()),
			shortForm: ValueFQN(RegisteredResourceFQN("", object.GetName()), v.GetValue()),
			namespace: object.GetNamespace(),
			values:    map[string][]string{},
			grants:    map[pair]bool{},
		}
		for _, p := range v.GetPairs() {
			r.values[p.GetAction()] = append(r.values[p.GetAction()], p.GetValue())
			r.grants[pair{p.GetAction(), p.GetValue()}] = true
			r.grants[pair{anyAction, p.GetValue()}] = true
		}
		compiled[i] = r
	}
	return compiled
}

// findRegistered returns the value with exactly this FQN, or else the only one that has it as its short
// form. Values in inactive namespaces count towards ambiguity, so that deactivating one never makes a name
// refer to another.
func (p *policy) findRegistered(text string) (*registeredValue, error) {
	fqn := Lower(text)
	shortForm := fqn
	if _, path, ok := strings.Cut(strings.TrimPrefix(fqn, scheme), "/"); ok && !strings.HasPrefix(fqn, shortFormPrefix) {
		shortForm = scheme + path
	}
	found, exact := p.registered.Get(shortForm, fqn)
	if !exact {
		if count := p.registered.Len(fqn); count > 1 {
			return nil, fmt.Errorf("the registered resource value %s is ambiguous: %d namespaces have it, so name one", model.Quote(text), count)
		}
		for _, only := range p.registered.Group(fqn) {
			found = only
		}
	}
	switch {
	case found == nil:
		return nil, fmt.Errorf("there is no registered resource value %s", model.Quote(text))
	case found.namespace != "" && !p.isActive(found.namespace):
		return nil, fmt.Errorf("the namespace of the registered resource value %s is inactive", found.fqn)
	default:
		return found, nil
	}
}
