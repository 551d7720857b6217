package abac

import (
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model's name.
const Name = "abac"

// What audit records call the two types of resource.
const (
	valuesType     = "attribute_values"
	registeredType = "registered_resource"
)

// Scope is the scope of every question to the model.
var Scope = model.PolicyScope{Model: Name}

// Definition describes the model.
var Definition = &model.Definition{
	Name: Name, Kinds: Kinds, RuleKinds: []*catalog.Kind{SubjectMappingKind}, Empty: new(policy), ReadsClaims: true,
	Dimension: "namespace", Divisions: namespacesOf,
}

// namespacesOf gives "", which stands for all, to a name that does not tell its namespace.
func namespacesOf(resource *model.Resource) []string {
	namespaces := make([]string, len(resource.Names))
	for i, name := range resource.Names {
		if fqn, err := ParseFQN(name); err == nil {
			namespaces[i] = Lower(fqn.Namespace)
		}
	}
	return namespaces
}

// ValuesResource returns the resource that has the attribute values of these FQNs.
func ValuesResource(fqns []string) model.Resource {
	return model.Resource{PolicyScope: Scope, Type: valuesType, Names: fqns}
}

// RegisteredResource returns the resource that is the registered resource value of an FQN.
func RegisteredResource(fqn string) model.Resource {
	return model.Resource{PolicyScope: Scope, Type: registeredType, Names: []string{fqn}}
}
