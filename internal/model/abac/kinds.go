package abac

import (
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
)

// The kinds of object. Mappings and condition sets are keyed by name, as
// written; namespaces by name, in lower case; the others by FQN.
var (
	NamespaceKind = model.NewKind("abac.namespace",
		func(b *posternv1.Bundle) *[]*posternv1.Namespace { return &sectionOf(b).Namespaces },
		checkNamespace)
	AttributeKind = model.NewKind("abac.attribute",
		func(b *posternv1.Bundle) *[]*posternv1.Attribute { return &sectionOf(b).Attributes },
		checkAttribute)
	ConditionSetKind = model.NewKind("abac.condition_set",
		func(b *posternv1.Bundle) *[]*posternv1.ConditionSet { return &sectionOf(b).ConditionSets },
		checkConditionSet)
	SubjectMappingKind = model.NewKind("abac.subject_mapping",
		func(b *posternv1.Bundle) *[]*posternv1.SubjectMapping { return &sectionOf(b).SubjectMappings },
		checkSubjectMapping)
	RegisteredResourceKind = model.NewKind("abac.registered_resource",
		func(b *posternv1.Bundle) *[]*posternv1.RegisteredResource { return &sectionOf(b).RegisteredResources },
		checkRegisteredResource)
	ObligationKind = model.NewKind("abac.obligation",
		func(b *posternv1.Bundle) *[]*posternv1.Obligation { return &sectionOf(b).Obligations },
		checkObligation)
)

// Kinds lists every kind after those that it refers to.
var Kinds = []*model.Kind{
	NamespaceKind, AttributeKind, ConditionSetKind, SubjectMappingKind, RegisteredResourceKind, ObligationKind,
}

func sectionOf(bundle *posternv1.Bundle) *posternv1.Abac {
	if bundle.GetAbac() == nil {
		bundle.Abac = &posternv1.Abac{}
	}
	return bundle.GetAbac()
}
