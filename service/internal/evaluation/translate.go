package evaluation

import (
	"math"
	"strconv"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/resolver"
)

// The resource types of the abac model that give their id a meaning.
const (
	attributeValueType     = "attribute_value"
	registeredResourceType = "registered_resource"
)

// subjectFor returns an AuthZEN subject as a model knows it.
func (d *decoder) subjectFor(base Base, subject *reference) engine.Entity {
	if subject.translated != nil {
		return subject.translated
	}
	var roles []string
	if base.model == guard.Name {
		roles = d.texts(object{subject.properties, "subject.properties."}, "roles")
	}
	named := subject.entity(roles)
	if d.fault == nil {
		subject.translated = named
	}
	return named
}

// resourceFor returns an AuthZEN resource as a model knows it.
func (d *decoder) resourceFor(base Base, resource *reference) model.Resource {
	switch base.model {
	case guard.Name:
		return guard.ResourceOf(&posternv1.TypedResource{Type: resource.kind, Dimensions: d.dimensions(resource), RuleSet: base.ruleSet})
	case abac.Name:
		return d.abacResource(resource)
	case iam.Name:
		return iam.Resource(resource.id)
	case relations.Name:
		if strings.Contains(resource.kind, ":") {
			d.failf(`resource.type has a colon; give just the type, such as "document"`)
		}
		return relations.Resource(resource.kind + ":" + resource.id)
	case apps.Name:
		return resource.app(base.tenant, base.application)
	default:
		return model.Resource{PolicyScope: base.scope(), Type: resource.kind, Names: []string{resource.id}, Attributes: resource.properties}
	}
}

func (p *reference) app(tenant, application string) model.Resource {
	return apps.ResourceOf(&posternv1.AppResource{Tenant: tenant, Application: application, Name: p.id, Type: p.kind, Attributes: p.properties})
}

func (d *decoder) abacResource(resource *reference) model.Resource {
	values := d.texts(object{resource.properties, "resource.properties."}, "attribute_values")
	switch resource.kind {
	case registeredResourceType:
		if len(values) > 0 {
			d.failf("a %s has its attribute values in the policy; leave out resource.properties.attribute_values", registeredResourceType)
		}
		return abac.RegisteredResource(resource.id)
	case attributeValueType:
		values = append(values, resource.id)
	}
	if len(values) == 0 {
		d.failf("resource.properties.attribute_values must list FQNs, unless resource.type is %s or %s", attributeValueType, registeredResourceType)
	}
	d.limit(limits.Counts(d.limits).CheckFQNs(len(values)))
	return abac.ValuesResource(values)
}

// fulfillable returns the obligations that the caller says it can carry out.
func (d *decoder) fulfillable(base Base, questionContext *structpb.Struct) []string {
	if base.model != abac.Name {
		return nil
	}
	fqns := d.texts(object{questionContext, "context."}, "fulfillable_obligations")
	d.limit(limits.Counts(d.limits).CheckObligations(len(fqns)))
	return fqns
}

func (d *decoder) dimensions(resource *reference) map[string]string {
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

// dimensionOf formats a value as a rule would. A value with no single text form becomes
// the wildcard, since leaving it out would bypass a deny on its key.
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
