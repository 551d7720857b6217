package resolver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
)

// resolveFunc completes a context that the declaration has filled in.
type resolveFunc func(ctx context.Context, request proto.Message, authz *AuthzContext) error

// Method is all that is known of how to authorize one RPC method. It is immutable.
type Method struct {
	procedure string
	// descriptor is nil for a method without a protobuf schema.
	descriptor  protoreflect.MethodDescriptor
	declaration *declaration
	resolve     resolveFunc
	// setupErr refuses every call of a method whose set-up was wrong.
	setupErr error
}

// Procedure returns the method's name, such as "/acme.v1.Notes/GetNote".
func (m *Method) Procedure() string { return m.procedure }

// Descriptor returns the method's protobuf schema, or nil if it has none.
func (m *Method) Descriptor() protoreflect.MethodDescriptor { return m.descriptor }

// Public reports whether anyone may call the method, without a token.
func (m *Method) Public() bool { return m.declaration != nil && m.declaration.public }

// Declared reports whether the method has a declaration or a resolver.
func (m *Method) Declared() bool {
	return m.declaration != nil || m.resolve != nil || m.setupErr != nil
}

// Declaration returns a copy of the method's option, or nil if it has none.
func (m *Method) Declaration() *guardv1.Method {
	if m.declaration == nil {
		return nil
	}
	return proto.CloneOf(m.declaration.option)
}

// HasResolver reports whether a resolver is registered for the method.
func (m *Method) HasResolver() bool { return m.resolve != nil }

// ReadsRequest reports whether the result of [Method.Resolve] depends on the request.
func (m *Method) ReadsRequest() bool {
	return m.resolve != nil || (m.declaration != nil && m.declaration.readsRequest())
}

// Err returns what is wrong with the method's set-up, if anything.
func (m *Method) Err() error {
	switch {
	case m.setupErr != nil:
		return m.setupErr
	case m.resolve == nil && m.declaration != nil && len(m.declaration.resolved) > 0:
		return fmt.Errorf("%s: the dimension %q is declared to come from a resolver, but none is registered",
			m.procedure, m.declaration.resolved[0])
	default:
		return nil
	}
}

// Resolve returns what a request needs permission for. With neither declaration
// nor resolver, that is the service's full name as the type, [ActionOf] the
// method, and no dimensions.
func (m *Method) Resolve(ctx context.Context, request proto.Message) (_ *AuthzContext, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the resolver panicked: %v", cause)
		}
	}()
	if err := m.Err(); err != nil {
		return nil, err
	}
	if request == nil && m.ReadsRequest() {
		return nil, errors.New("the request is not a protobuf message")
	}
	service, name := splitProcedure(m.procedure)
	authz := &AuthzContext{ResourceType: service, Action: ActionOf(name)}
	if m.declaration != nil {
		m.declaration.fill(authz, request)
	}
	// The resolver does not see a repeated field's later elements, so it cannot drop them.
	elements := authz.Resources
	authz.Resources = nil
	if m.resolve != nil {
		if authz.Dimensions == nil {
			authz.Dimensions = map[string]string{}
		}
		if err := m.resolve(ctx, request, authz); err != nil {
			return nil, err
		}
	}
	if m.declaration != nil {
		authz.List = authz.List || m.declaration.list
		authz.Dimensions = withAll(authz.Dimensions, m.declaration.names)
		m.declaration.addRemote(authz, service, request)
	}
	if len(elements) > 0 {
		// The resolver saw only the first element, so its dimensions are Any for the others.
		known := slices.Collect(maps.Keys(authz.Dimensions))
		for i := range elements {
			elements[i].Dimensions = withAll(elements[i].Dimensions, known)
		}
	}
	authz.Resources = slices.Concat(elements, authz.Resources)
	m.Complete(authz)
	return authz, nil
}

// Elements returns how many resources a request has by its declared repeated fields, without resolving it.
func (m *Method) Elements(request proto.Message) int {
	if m.declaration == nil || request == nil {
		return 0
	}
	count := m.declaration.fields.elements(request)
	for _, resource := range m.declaration.remote {
		count += resource.fields.elements(request)
	}
	return count
}

// Complete makes each dimension that the method declares, but a resource of its
// type leaves out, count as [Any]. Otherwise a deny that names it would not match.
func (m *Method) Complete(authz *AuthzContext) {
	if m.declaration != nil {
		m.declaration.complete(authz)
	}
}

// adapt merges a ResourceResolver's result into what the declaration gave.
func adapt(procedure string, resolver ResourceResolver) resolveFunc {
	return func(ctx context.Context, request proto.Message, authz *AuthzContext) error {
		resolved, err := resolver.Resolve(ctx, procedure, request)
		if err != nil || resolved == nil {
			return err
		}
		own := authz.complete(Resource{resolved.ResourceType, resolved.Action, nil})
		authz.ResourceType, authz.Action = own.ResourceType, own.Action
		maps.Copy(authz.Dimensions, resolved.Dimensions)
		authz.Resources = append(authz.Resources, resolved.Resources...)
		authz.List = authz.List || resolved.List
		authz.Remote, authz.RemoteOnly = resolved.Remote, resolved.RemoteOnly
		authz.Loaded = resolved.Loaded
		return nil
	}
}

const otherAction = "other"

var actionsByVerb = []struct{ verb, action string }{
	{"Get", "read"},
	{"List", "read"},
	{"Create", "write"},
	{"Update", "write"},
	{"Assign", "write"},
	{"Delete", "delete"},
	{"Remove", "delete"},
	{"Deactivate", "delete"},
	{"Unsafe", "unsafe"},
}

// ActionOf derives an action from the start of a method's name or procedure:
// read for Get and List; write for Create, Update and Assign; delete for Delete,
// Remove and Deactivate; unsafe for Unsafe; and otherwise other.
func ActionOf(method string) string {
	_, name := splitProcedure(method)
	for _, entry := range actionsByVerb {
		if strings.HasPrefix(name, entry.verb) {
			return entry.action
		}
	}
	return otherAction
}

// splitProcedure returns an empty service for a bare method name.
func splitProcedure(procedure string) (service, name string) {
	slash := strings.LastIndexByte(procedure, '/')
	return strings.TrimPrefix(procedure[:max(slash, 0)], "/"), procedure[slash+1:]
}

func procedureOf(method protoreflect.MethodDescriptor) string {
	return "/" + string(method.Parent().FullName()) + "/" + string(method.Name())
}
