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
			if _, off := slices.BinarySearch(inactive, value); !off {
				s.offer(abac.ValueFQN(parent, value))
			}
		}
	})
}

// abacActions narrows to the resource's attribute, not its value: in a hierarchy, a grant on one value reaches others.
func (s *suggester) abacActions() {
	var within string
	if fqn, err := abac.ParseFQN(s.resource); err == nil && fqn.Section == abac.AttributeSection {
		within = abac.ValueFQN(abac.AttributeFQN(fqn.Namespace, fqn.Name), "")
	}
	scan(s, abac.SubjectMappingKind, func(mapping *posternv1.SubjectMapping) {
		if strings.HasPrefix(mapping.GetValue(), within) {
			s.offerNames(mapping.GetActions()...)
		}
	})
	scan(s, abac.RegisteredResourceKind, func(resource *posternv1.RegisteredResource) {
		for _, value := range resource.GetValues() {
			for _, pair := range value.GetPairs() {
				if strings.HasPrefix(pair.GetValue(), within) {
					s.offerNames(pair.GetAction())
				}
			}
		}
	})
	if within == "" || len(s.values) == 0 {
		scan(s, abac.ActionKind, func(action *posternv1.Action) { s.offerNames(action.GetName()) })
		s.offer(abac.StandardActions...)
	}
}
