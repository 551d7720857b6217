package bundle

import (
	"errors"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// ResourceOf returns a test's resource in the form that the API has. It must be of exactly one kind.
func ResourceOf(resource *posternv1.TestResource) (*authzv2.Resource, error) {
	var kinds []*authzv2.Resource
	if resource.GetType() != "" {
		typed := &posternv1.TypedResource{Type: resource.GetType(), Dimensions: resource.GetDimensions()}
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_Typed{Typed: typed}})
	} else if len(resource.GetDimensions()) > 0 {
		return nil, errors.New(`"dimensions" needs a "type" beside it`)
	}
	if fqns := resource.GetAttributeValues(); len(fqns) > 0 {
		values := &authzv2.Resource_AttributeValues{Fqns: fqns}
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_AttributeValues_{AttributeValues: values}})
	}
	if fqn := resource.GetRegistered(); fqn != "" {
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_RegisteredResourceValueFqn{RegisteredResourceValueFqn: fqn}})
	}
	if len(kinds) != 1 {
		return nil, errors.New(`a resource has exactly one of "type", "attribute_values" and "registered"`)
	}
	return kinds[0], nil
}
