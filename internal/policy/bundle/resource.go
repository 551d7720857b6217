package bundle

import (
	"errors"

	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// CheckResource refuses a test's resource unless it is a URL alone, or one that [ResourceOf] takes.
func CheckResource(resource *posternv1.TestResource) error {
	if resource.GetUrl() == "" {
		_, err := ResourceOf(resource)
		return err
	}
	others := proto.CloneOf(resource)
	others.Url = ""
	if proto.Size(others) > 0 {
		return errors.New(`"url" stands alone, since its route names the resource`)
	}
	return nil
}

// ResourceOf returns a test's resource in the form that the API has. It must be of exactly one kind.
func ResourceOf(resource *posternv1.TestResource) (*authzv2.Resource, error) {
	var kinds []*authzv2.Resource
	switch {
	case resource.GetTenant() != "" || resource.GetName() != "" || resource.GetApplication() != "" || resource.GetAttributes() != nil:
		if resource.GetTenant() == "" || resource.GetName() == "" || len(resource.GetDimensions()) > 0 || resource.GetRuleSet() != "" {
			return nil, errors.New(`an application's resource has "tenant" and "name", and may have "application", "type" and "attributes"`)
		}
		app := &posternv1.AppResource{
			Tenant: resource.GetTenant(), Application: resource.GetApplication(),
			Name: resource.GetName(), Type: resource.GetType(), Attributes: resource.GetAttributes(),
		}
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_App{App: app}})
	case resource.GetType() != "":
		typed := &posternv1.TypedResource{Type: resource.GetType(), Dimensions: resource.GetDimensions(), RuleSet: resource.GetRuleSet()}
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_Typed{Typed: typed}})
	case len(resource.GetDimensions()) > 0:
		return nil, errors.New(`"dimensions" needs a "type" beside it`)
	case resource.GetRuleSet() != "":
		return nil, errors.New(`"rule_set" needs a "type" beside it`)
	}
	if fqns := resource.GetAttributeValues(); len(fqns) > 0 {
		values := &authzv2.Resource_AttributeValues{Fqns: fqns}
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_AttributeValues_{AttributeValues: values}})
	}
	if fqn := resource.GetRegistered(); fqn != "" {
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_RegisteredResourceValueFqn{RegisteredResourceValueFqn: fqn}})
	}
	if frn := resource.GetFrn(); frn != "" {
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_Frn{Frn: frn}})
	}
	if object := resource.GetObject(); object != "" {
		kinds = append(kinds, &authzv2.Resource{Resource: &authzv2.Resource_Object{Object: object}})
	}
	if len(kinds) != 1 {
		return nil, errors.New(`a resource has exactly one of "type", "attribute_values", "registered", "frn", "object", "url" and "tenant"`)
	}
	return kinds[0], nil
}
