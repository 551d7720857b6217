package inspection

import (
	"slices"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
)

func (s *suggester) abacResources() {
	scan(s, abac.AttributeKind, func(attribute *posternv1.Attribute) {
		if attribute.GetInactive() {
			return
		}
		parent, inactive := abac.AttributeFQN(attribute.GetNamespace(), attribute.GetName()), slices.Sorted(slices.Values(attribute.GetInactiveValues()))
		for _, value := range attribute.GetValues() {
			if _, isInactive := slices.BinarySearch(inactive, value); !isInactive {
				s.offer(abac.ValueFQN(parent, value))
			}
		}
	})
	scan(s, abac.RegisteredResourceKind, func(resource *posternv1.RegisteredResource) {
		parent := abac.RegisteredResourceFQN(resource.GetNamespace(), resource.GetName())
		for _, value := range resource.GetValues() {
			s.offer(abac.ValueFQN(parent, value.GetValue()))
		}
	})
}

func (s *suggester) abacActions() {
	switch chosen, _ := abac.ParseFQN(s.resource); chosen.Section {
	case abac.AttributeSection:
		// All of the attribute's values count: in a hierarchy, a grant on one covers others.
		s.mappedActions(abac.ValueFQN(abac.AttributeFQN(chosen.Namespace, chosen.Name), ""))
	case abac.RegisteredResourceSection:
		s.pairedActions(chosen)
	default:
		s.mappedActions("")
		s.declaredActions()
		return
	}
	if len(s.values) == 0 {
		s.declaredActions()
	}
}

func (s *suggester) mappedActions(valuePrefix string) {
	scan(s, abac.SubjectMappingKind, func(mapping *posternv1.SubjectMapping) {
		if strings.HasPrefix(mapping.GetValue(), valuePrefix) {
			s.offerNames(mapping.GetActions()...)
		}
	})
}

func (s *suggester) pairedActions(chosen abac.FQN) {
	resource := lookUp[*posternv1.RegisteredResource](s, abac.RegisteredResourceKind, abac.RegisteredResourceFQN(chosen.Namespace, chosen.Name))
	for _, value := range resource.GetValues() {
		if value.GetValue() == chosen.Value {
			for _, pair := range value.GetPairs() {
				s.offerNames(pair.GetAction())
			}
		}
	}
}

func (s *suggester) declaredActions() {
	scan(s, abac.ActionKind, func(action *posternv1.Action) { s.offerNames(action.GetName()) })
	s.offer(abac.StandardActions...)
}
