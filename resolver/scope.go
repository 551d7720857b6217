package resolver

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Scope is the part of a [Registry] that belongs to one service. It can
// register resolvers for that service's methods and no others.
type Scope struct {
	registry *Registry
	service  protoreflect.ServiceDescriptor
}

// Register gives a method its resolver. The method is a name such as "GetNote",
// or a procedure. Another service's method, an unknown one, a public one and
// one that has a resolver already are errors.
func (s *Scope) Register(method string, resolver ResourceResolver) error {
	return s.register(method, func(descriptor protoreflect.MethodDescriptor) (resolveFunc, error) {
		if resolver == nil {
			return nil, errors.New("the resolver is nil")
		}
		return adapt(procedureOf(descriptor), resolver), nil
	})
}

// Func is [Scope.Register] for a function that takes the method's own request
// type. The function gets a context that the method's declaration has filled
// in, and adds what only it can know. The request has not been validated yet.
//
// An error or a panic refuses the call exactly as the policy would, and only
// the audit record has the cause.
func Func[Request proto.Message](
	scope *Scope,
	method string,
	resolve func(ctx context.Context, request Request, authz *AuthzContext) error,
) error {
	return scope.register(method, func(descriptor protoreflect.MethodDescriptor) (resolveFunc, error) {
		if resolve == nil {
			return nil, errors.New("the resolver is nil")
		}
		// An interface type, whose zero value is nil, takes any request.
		var none Request
		if proto.Message(none) != nil {
			if got, want := proto.MessageName(none), descriptor.Input().FullName(); got != want {
				return nil, fmt.Errorf("the resolver takes %s, but the request is %s", got, want)
			}
		}
		return func(ctx context.Context, message proto.Message, authz *AuthzContext) error {
			request, ok := message.(Request)
			if !ok {
				return fmt.Errorf("the resolver cannot take a %T", message)
			}
			return resolve(ctx, request, authz)
		}, nil
	})
}

func (s *Scope) register(method string, bind func(protoreflect.MethodDescriptor) (resolveFunc, error)) error {
	if s.service == nil {
		return s.registry.recordError(fmt.Errorf("%s: its service is unknown", method))
	}
	service, name := splitProcedure(method)
	descriptor := s.service.Methods().ByName(protoreflect.Name(name))
	switch {
	case service != "" && service != string(s.service.FullName()):
		return s.registry.recordError(fmt.Errorf("%s belongs to another service than %s", method, s.service.FullName()))
	case descriptor == nil:
		return s.registry.recordError(fmt.Errorf("%s has no method %q", s.service.FullName(), name))
	}
	return s.registry.update(procedureOf(descriptor), func(method *Method) (err error) {
		if method.resolve != nil {
			return errors.New("it has a resolver already")
		}
		method.resolve, err = bind(descriptor)
		return err
	})
}
