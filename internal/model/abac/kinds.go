package abac

import (
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// The kinds of object. Mappings and condition sets are keyed by name, as
// written; namespaces by name, in lower case; actions by [ActionKey]; the
// others by FQN.
var (
	NamespaceKind = newKind("abac.namespace",
		func(b *posternv1.Bundle) *[]*posternv1.Namespace { return &sectionOf(b).Namespaces },
		checkNamespace)
	AttributeKind = newKind("abac.attribute",
		func(b *posternv1.Bundle) *[]*posternv1.Attribute { return &sectionOf(b).Attributes },
		checkAttribute)
	ActionKind = newKind("abac.action",
		func(b *posternv1.Bundle) *[]*posternv1.Action { return &sectionOf(b).Actions },
		checkDeclaredAction)
	ConditionSetKind = newKind("abac.condition_set",
		func(b *posternv1.Bundle) *[]*posternv1.ConditionSet { return &sectionOf(b).ConditionSets },
		checkConditionSet)
	SubjectMappingKind = newKind("abac.subject_mapping",
		func(b *posternv1.Bundle) *[]*posternv1.SubjectMapping { return &sectionOf(b).SubjectMappings },
		checkSubjectMapping)
	RegisteredResourceKind = newKind("abac.registered_resource",
		func(b *posternv1.Bundle) *[]*posternv1.RegisteredResource { return &sectionOf(b).RegisteredResources },
		checkRegisteredResource)
	ObligationKind = newKind("abac.obligation",
		func(b *posternv1.Bundle) *[]*posternv1.Obligation { return &sectionOf(b).Obligations },
		checkObligation)
)

// Kinds lists every kind after those that it refers to.
var Kinds = []*catalog.Kind{
	NamespaceKind, AttributeKind, ActionKind, ConditionSetKind, SubjectMappingKind, RegisteredResourceKind, ObligationKind,
}

// NamespaceSymbol is required by the objects that a namespace owns.
func NamespaceSymbol(name string) catalog.Symbol {
	return catalog.Symbol{Noun: namespaceNoun, Name: name}
}

// ValueSymbol is required by the objects that refer to an attribute value.
func ValueSymbol(fqn string) catalog.Symbol {
	return catalog.Symbol{Noun: attributeValueNoun, Name: fqn}
}

// ConditionSetSymbol is required by the mappings that use a condition set.
func ConditionSetSymbol(name string) catalog.Symbol {
	return catalog.Symbol{Noun: conditionSetNoun, Name: name}
}

// newKind adds the check of an object's metadata, which is the same for all.
func newKind[T any, M interface {
	*T
	proto.Message
}](name string, list func(*posternv1.Bundle) *[]M, check func(M, *catalog.CheckResult)) *catalog.Kind {
	return catalog.NewKind(name, list, func(object M, result *catalog.CheckResult) {
		// Ids are derived from names, so they are provided only if the names are valid.
		check(object, result)
		if len(result.Errors) == 0 {
			result.ProvideIDs(Parts(object))
		}
	})
}

func sectionOf(bundle *posternv1.Bundle) *posternv1.Abac {
	if bundle.GetAbac() == nil {
		bundle.Abac = &posternv1.Abac{}
	}
	return bundle.GetAbac()
}
