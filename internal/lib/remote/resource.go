// Package remote names the resources that a guard asks the server about: those of the relations,
// iam, apps and abac models. It builds their names from templates and a caller's values, and sees
// to it that each value stays one value.
package remote

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The models that have remote resources.
const (
	Relations = "relations"
	IAM       = "iam"
	Apps      = "apps"
	ABAC      = "abac"
)

// Resource is an action on one resource, or on the rows of a list.
type Resource struct {
	Model, Action string
	// Tenant is set in the apps model, and Application and Type may be.
	Tenant, Application, Type string
	// Names holds the resource's one name, or its attribute values.
	Names []string
	// List asks for all that the caller may see. The name is then "type:*", or "*" in the apps model.
	List bool
	// Err says why the resource is denied without asking.
	Err error
}

// Object returns an object of the relations model.
func Object(relation, objectType, id string) Resource {
	return checked(Resource{Model: Relations, Action: relation, Names: []string{objectType + ":" + id}, Err: checkObjectType(objectType)})
}

// FRN returns a resource of the iam model. Each element of path is one component.
func FRN(action, account, service string, path ...string) Resource {
	resource := Resource{Model: IAM, Action: action, Names: []string{"frn:" + account + ":" + service + ":" + strings.Join(path, "/")}}
	for _, part := range append([]string{account, service}, path...) {
		resource.Err = cmp.Or(resource.Err, checkFRNPart(part))
	}
	return checked(resource)
}

// App returns a resource of the apps model. Its type may be empty.
func App(action, tenant, resourceType, name string) Resource {
	return checked(Resource{Model: Apps, Action: action, Tenant: tenant, Type: resourceType, Names: []string{name}})
}

// AppIn is [App] for a resource that must be in an application.
func AppIn(action, tenant, application, resourceType, name string) Resource {
	resource := App(action, tenant, resourceType, name)
	resource.Application, resource.Err = application, cmp.Or(resource.Err, checkName("application", application, reservedInApp))
	return resource
}

// Attributes returns the resource of the abac model that has these attribute values.
func Attributes(action string, fqns ...string) Resource {
	return checked(Resource{Model: ABAC, Action: action, Names: slices.Clone(fqns)})
}

// checked sets Err unless the resource is one resource of its model.
func checked(r Resource) Resource {
	switch {
	case r.Err != nil:
	case r.Action == "" || strings.Contains(r.Action, wildcard):
		r.Err = fmt.Errorf("the action %.100q is not one action", r.Action)
	case len(r.Names) == 0:
		r.Err = errors.New("the resource has no attribute value")
	case r.Model == Relations && r.List:
		r.Err = checkObjectType(r.ListType())
	case r.Model == Relations:
		r.Err = checkObject(r.Names[0])
	case r.Model == IAM:
		r.Err = checkFRN(r.Names[0])
	case r.Model == Apps:
		r.Err = checkApp(&r)
	default:
		for _, fqn := range r.Names {
			r.Err = cmp.Or(r.Err, checkFQN(fqn))
		}
	}
	return r
}

// ListType returns the type of a list's rows.
func (r Resource) ListType() string {
	if r.Model == Relations {
		return strings.TrimSuffix(r.Names[0], ":"+wildcard)
	}
	return r.Type
}

// RecordType returns the resource type that the server's audit records give the resource.
func (r Resource) RecordType() string {
	switch r.Model {
	case Relations:
		return "object"
	case IAM:
		return "frn"
	case ABAC:
		return "attribute_values"
	default:
		return r.Type
	}
}

// Opaque holds a [Resource] for a public type, whose users can then neither read nor forge it.
type Opaque struct{ resource Resource }

// Opaque wraps the resource.
func (r Resource) Opaque() Opaque { return Opaque{r} }

// Resource unwraps the resource.
func (o Opaque) Resource() Resource {
	if o.resource.Model == "" {
		return Resource{Err: errors.New("a remote resource is the zero value")}
	}
	return o.resource
}
