package evaluation

import (
	"math"
	"strconv"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/gen/entity"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/resolver"
)

// The resource types of the abac model that give their id a meaning.
const (
	attributeValueType     = "attribute_value"
	registeredResourceType = "registered_resource"
)

// subjectFor returns an AuthZEN subject as a model knows it.
func (d *decoder) subjectFor(base Base, subject *party) *entity.Entity {
	if subject.named != nil {
		return subject.named
	}
	named := subject.entity()
	if base.model == guardModel {
		named.Roles = d.texts(object{subject.properties, "subject.properties."}, "roles")
	}
	if d.fault == nil {
		subject.named = named
	}
	return named
}

// resourceFor returns an AuthZEN resource as a model knows it.
func (d *decoder) resourceFor(base Base, resource *party) decide.Resource {
	switch base.model {
	case guardModel:
		return decide.Typed{Type: resource.kind, Dimensions: d.dimensions(resource)}
	case abacModel:
		return d.attributed(resource)
	case iamModel:
		return decide.FRN(resource.id)
	case relationsModel:
		if strings.Contains(resource.kind, ":") {
			d.failf(`resource.type has a colon; give just the type, such as "document"`)
		}
		return decide.Object(resource.kind + ":" + resource.id)
	default:
		return resource.app(base.tenant)
	}
}

func (p *party) app(tenant string) decide.App {
	return decide.App{AppResource: &posternv1.AppResource{Tenant: tenant, Name: p.id, Type: p.kind, Attributes: p.properties}}
}

func (d *decoder) attributed(resource *party) decide.Resource {
	values := d.texts(object{resource.properties, "resource.properties."}, "attribute_values")
	switch resource.kind {
	case registeredResourceType:
		if len(values) > 0 {
			d.failf("a %s has its attribute values in the policy; leave out resource.properties.attribute_values", registeredResourceType)
		}
		return decide.Registered(resource.id)
	case attributeValueType:
		values = append(values, resource.id)
	}
	if len(values) == 0 {
		d.failf("resource.properties.attribute_values must list FQNs, unless resource.type is %s or %s", attributeValueType, registeredResourceType)
	}
	d.limit(limits.Check(len(values), d.limits.FQNsPerResource, "FQNs per resource"))
	return decide.AttributeValues(values)
}

// fulfillable returns the obligations that the caller says it can carry out.
func (d *decoder) fulfillable(base Base, facts *structpb.Struct) []string {
	if base.model != abacModel {
		return nil
	}
	fqns := d.texts(object{facts, "context."}, "fulfillable_obligations")
	d.limit(limits.Check(len(fqns), d.limits.Obligations, "fulfillable obligations per request"))
	return fqns
}

func (d *decoder) dimensions(resource *party) map[string]string {
	dimensions := make(map[string]string, 1+len(resource.properties.GetFields()))
	for name, value := range resource.properties.GetFields() {
		dimensions[name] = dimensionOf(value)
	}
	if id, given := dimensions["id"]; given && id != resource.id {
		d.failf("resource.properties.id differs from resource.id, which is the dimension of that name")
	}
	dimensions["id"] = resource.id
	return dimensions
}

// dimensionOf spells a value as a rule would. What has no one spelling stands
// for all values, since leaving it out would slip past a deny on its key.
func dimensionOf(value *structpb.Value) string {
	switch kind := value.GetKind().(type) {
	case *structpb.Value_StringValue:
		return kind.StringValue
	case *structpb.Value_BoolValue:
		return strconv.FormatBool(kind.BoolValue)
	case *structpb.Value_NumberValue:
		// Past 2^53, reading may have rounded the number to another.
		if number := kind.NumberValue; number == math.Trunc(number) && math.Abs(number) < 1<<53 {
			return strconv.FormatInt(int64(number), 10)
		}
	}
	return resolver.Any
}
