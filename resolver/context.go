// Package resolver tells the guard what a request is about: its resource type,
// action and dimensions.
//
// A simple method declares these in a protobuf option (postern.guard.v1.method)
// and needs no code. A method that must look something up adds a function with
// [Func], or a [ResourceResolver]. Both go into a [Registry].
package resolver

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"
)

// Any is the dimension value that asks about all values at once. Only a rule
// that allows them all allows it, and a deny on any one of them stops it.
const Any = "*"

// ResourceResolver supplies the authorization context of requests. It must be
// safe for concurrent use.
type ResourceResolver interface {
	// Resolve describes a request to method, which is a procedure such as
	// "/acme.v1.Notes/GetNote". The request has not been validated yet.
	//
	// What the result leaves out comes from the method's declaration, so a nil
	// result adds nothing. An error or a panic refuses the call exactly as the
	// policy would, and only the audit record has the cause.
	Resolve(ctx context.Context, method string, request proto.Message) (*AuthzContext, error)
}

// Resource is one thing that a caller wants to do.
type Resource struct {
	ResourceType string
	Action       string
	Dimensions   map[string]string
}

// AuthzContext is what a request needs permission for: its own resource, and
// each of Resources and of Remote.
type AuthzContext struct {
	ResourceType string
	Action       string
	// Dimensions are matched case-sensitively, so give names in their stored form.
	Dimensions map[string]string
	// Resources are checked as well, such as the destination of a move. One
	// without a type or an action takes the context's.
	Resources []Resource
	// List admits the call when some row of the context's own resource could be
	// allowed. The handler must then take the filter and apply it.
	List bool
	// Remote are decided by the server, once the guard's rules have allowed the rest.
	// Those that the method declares are added after its resolver has run.
	Remote []Remote
	// RemoteOnly leaves the allowing to the server: the context's own resource needs no
	// allow, though a deny on it holds. It has no effect if the method declares a resource type.
	RemoteOnly bool
	// Loaded is whatever the resolver fetched on the way. The handler gets it
	// from interceptor.Loaded, and so acts on the very object that was authorized.
	Loaded any
}

// NewAuthzContext returns a context with no dimensions yet.
func NewAuthzContext(resourceType, action string) *AuthzContext {
	return &AuthzContext{ResourceType: resourceType, Action: action, Dimensions: map[string]string{}}
}

// SetDimension sets a dimension of the context's own resource. An empty value means [Any].
func (c *AuthzContext) SetDimension(key, value string) {
	if c.Dimensions == nil {
		c.Dimensions = map[string]string{}
	}
	if value == "" {
		value = Any
	}
	c.Dimensions[key] = value
}

// GetDimension returns a dimension of the context's own resource, or [Any] if it has none.
func (c *AuthzContext) GetDimension(key string) string {
	if value := c.Dimensions[key]; value != "" {
		return value
	}
	return Any
}

// AddResource asks for the same type and action on other dimensions too.
func (c *AuthzContext) AddResource(dimensions map[string]string) {
	c.Resources = append(c.Resources, Resource{Dimensions: dimensions})
}

// SetResources replaces everything that the context asks of the guard's rules.
// With no resources, it stays as it is.
func (c *AuthzContext) SetResources(resources ...Resource) {
	if len(resources) == 0 {
		return
	}
	first := c.complete(resources[0])
	rest := make([]Resource, len(resources)-1)
	for i := range rest {
		rest[i] = c.complete(resources[i+1])
	}
	c.ResourceType, c.Action, c.Dimensions, c.Resources = first.ResourceType, first.Action, first.Dimensions, rest
}

// All returns every resource that the guard's rules decide on, the context's own first.
func (c *AuthzContext) All() []Resource {
	all := make([]Resource, 1, 1+len(c.Resources))
	all[0] = Resource{c.ResourceType, c.Action, c.Dimensions}
	for _, resource := range c.Resources {
		all = append(all, c.complete(resource))
	}
	return all
}

// Validate reports a missing or starred resource type or action, or a malformed remote resource.
func (c *AuthzContext) Validate() error {
	errs := []error{checkName("resource type", c.ResourceType), checkName("action", c.Action), c.validateRemote()}
	for _, resource := range c.Resources {
		resource = c.complete(resource)
		errs = append(errs, checkName("resource type", resource.ResourceType), checkName("action", resource.Action))
	}
	return errors.Join(errs...)
}

func (c *AuthzContext) complete(resource Resource) Resource {
	if resource.ResourceType == "" {
		resource.ResourceType = c.ResourceType
	}
	if resource.Action == "" {
		resource.Action = c.Action
	}
	return resource
}

func checkName(what, name string) error {
	switch {
	case name == "":
		return fmt.Errorf("the %s is missing", what)
	case strings.Contains(name, "*"):
		return fmt.Errorf("the %s %q has a star, which only rules may have", what, name)
	default:
		return nil
	}
}
