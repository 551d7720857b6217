package client

import (
	"errors"
	"fmt"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// Resource is what a question is about. Its type picks the model that decides:
// [Object], [FRN], [App], [Typed], [Attributes] or [Registered].
type Resource interface {
	resourceMessage() (*posternv1.QueryResource, error)
}

var (
	_ Resource = Object("")
	_ Resource = FRN("")
	_ Resource = App{}
	_ Resource = Typed{}
	_ Resource = Attributes(nil)
	_ Resource = Registered("")
)

// Object is an object of the relations model, such as "project:web". The action is a relation.
type Object string

func (o Object) resourceMessage() (*posternv1.QueryResource, error) {
	return &posternv1.QueryResource{Resource: &posternv1.QueryResource_Object{Object: string(o)}}, nil
}

// FRN is a resource of the iam model, such as "frn:acme:fleet:truck/7".
type FRN string

func (f FRN) resourceMessage() (*posternv1.QueryResource, error) {
	return &posternv1.QueryResource{Resource: &posternv1.QueryResource_Frn{Frn: string(f)}}, nil
}

// App is a resource of the apps model.
type App struct {
	Tenant, Name string
	// Application, if set, denies a resource of any other. Set it, or another could answer for a name that it took first.
	Application string
	// Type is needed for an instance of an open type.
	Type string
	// Attributes are laid over the stored ones. They are encoded as JSON.
	Attributes map[string]any
}

func (a App) resourceMessage() (*posternv1.QueryResource, error) {
	attributes, err := structOf(a.Attributes)
	if err != nil {
		return nil, fmt.Errorf("the resource's attributes: %w", err)
	}
	app := &posternv1.AppResource{Tenant: a.Tenant, Application: a.Application, Name: a.Name, Type: a.Type, Attributes: attributes}
	return &posternv1.QueryResource{Resource: &posternv1.QueryResource_App{App: app}}, nil
}

// Typed is a resource of the guard model.
type Typed struct {
	// RuleSet names the rules that decide. One that does not exist denies. Without it, the server's own rules decide.
	RuleSet string
	// Type is such as "notes.note".
	Type string
	// Dimensions are such as {"team": "web"}. A value that is "*" or empty asks about all values.
	Dimensions map[string]string
}

func (t Typed) resourceMessage() (*posternv1.QueryResource, error) {
	typed := &posternv1.TypedResource{Type: t.Type, Dimensions: t.Dimensions, RuleSet: t.RuleSet}
	return &posternv1.QueryResource{Resource: &posternv1.QueryResource_Typed{Typed: typed}}, nil
}

// Attributes is one resource of the abac model, by the FQNs of all its attribute values.
type Attributes []string

func (a Attributes) resourceMessage() (*posternv1.QueryResource, error) {
	values := &posternv1.QueryResource_AttributeValues{Fqns: a}
	return &posternv1.QueryResource{Resource: &posternv1.QueryResource_AttributeValues_{AttributeValues: values}}, nil
}

// Registered is a resource of the abac model, by the FQN of a registered resource value.
type Registered string

func (r Registered) resourceMessage() (*posternv1.QueryResource, error) {
	return &posternv1.QueryResource{Resource: &posternv1.QueryResource_RegisteredResourceValueFqn{RegisteredResourceValueFqn: string(r)}}, nil
}

func (c callConfig) encodeResource(resource Resource) (*posternv1.QueryResource, error) {
	if resource == nil {
		return nil, errors.New("the resource is nil")
	}
	message, err := resource.resourceMessage()
	if app := message.GetApp(); app != nil && app.GetApplication() == "" {
		app.Application = c.application
	}
	return message, err
}
