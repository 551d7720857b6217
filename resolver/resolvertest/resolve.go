package resolvertest

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/resolver"
)

// Resolve returns the resources that the guard would check for a request, or
// the resolver's error. There is no policy and no caller; test a resolver that
// reads the caller through an [Env].
//
// Remote resources come last. Each has its name as its type, such as "project:web",
// or its attribute values joined by spaces. An app's tenant and type are dimensions.
//
// A mistake in the set-up stops the test, so that it cannot pass for the
// resolver's error.
func Resolve(tb testing.TB, registry *resolver.Registry, procedure string, request proto.Message) ([]resolver.Resource, error) {
	tb.Helper()
	if err := registry.Check(); err != nil {
		tb.Fatalf("the registry has a fault: %v", err)
	}
	method, known := registry.Get(procedure)
	switch want := requestOf(procedure); {
	case !known:
		tb.Fatalf("the registry has no method %q; a procedure looks like /package.Service/Method", procedure)
	case method.Public():
		tb.Fatalf("%s is public, so it is never resolved", procedure)
	case want != "" && proto.MessageName(request) != want:
		tb.Fatalf("%s takes %s, not %T", procedure, want, request)
	}
	authz, err := method.Resolve(tb.Context(), request)
	if err != nil {
		return nil, err
	}
	if err := authz.Validate(); err != nil {
		return nil, err
	}
	resources := authz.All()
	if authz.RemoteOnly {
		resources = resources[1:]
	}
	for _, resource := range authz.Remote {
		resources = append(resources, describe(remote.Opaque(resource).Resource()))
	}
	return resources, nil
}

func describe(resource remote.Resource) resolver.Resource {
	described := resolver.Resource{ResourceType: strings.Join(resource.Names, " "), Action: resource.Action}
	if resource.Tenant != "" {
		described.Dimensions = map[string]string{"tenant": resource.Tenant}
	}
	if resource.Application != "" {
		described.Dimensions["application"] = resource.Application
	}
	if resource.Type != "" {
		described.Dimensions["type"] = resource.Type
	}
	return described
}

// requestOf returns "" for a method whose schema the program does not link.
func requestOf(procedure string) protoreflect.FullName {
	name := strings.ReplaceAll(strings.TrimPrefix(procedure, "/"), "/", ".")
	found, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(name))
	if method, ok := found.(protoreflect.MethodDescriptor); ok {
		return method.Input().FullName()
	}
	return ""
}
