package analysis

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// generatedCode is where the services of the server are generated. The server links them all.
const generatedCode = "github.com/postern-authz/postern/gen/"

// builtinMethods returns the methods of Postern's own server.
var builtinMethods = sync.OnceValue(func() []Method {
	schema, public := &guardv1.Method{ResourceType: "authorization.schema", Action: admin.Read}, &guardv1.Method{Public: true}
	methods := []Method{
		newMethod("grpc.health.v1.Health", "Check", public),
		newMethod("grpc.health.v1.Health", "Watch", public),
		newMethod("grpc.reflection.v1.ServerReflection", "ServerReflectionInfo", schema),
		newMethod("grpc.reflection.v1alpha.ServerReflection", "ServerReflectionInfo", schema),
	}
	for _, path := range []string{"/api/v1/policy-version", "/api/v1/events/stream"} {
		methods = append(methods, Method{Path: path, pathAction: admin.Read, declared: true, needs: []region{{"policy.revision", admin.Read}}})
	}
	methods = append(methods, Method{
		Path: "/v1/authorize", pathAction: admin.Write, declared: true,
		needs: []region{need("authorization.decision", admin.Read, []string{"model", "self", "tenant"})},
	})
	// AuthZEN's routes stand once, without a base.
	for _, route := range []string{"evaluation", "evaluations", "search/action", "search/resource", "search/subject"} {
		resourceType := "authorization.decision"
		if strings.HasPrefix(route, "search/") {
			resourceType = "authorization.query"
		}
		methods = append(methods, Method{
			Path: "/access/v1/" + route, pathAction: admin.Write, declared: true,
			needs: []region{need(resourceType, admin.Read, []string{"model", "self"})}, optional: []string{"account", "tenant"},
		})
	}
	for file := range protoregistry.GlobalFiles.RangeFiles {
		if options, _ := file.Options().(*descriptorpb.FileOptions); !strings.HasPrefix(options.GetGoPackage(), generatedCode) {
			continue
		}
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				methods = append(methods, builtinMethod(service.Methods().Get(j)))
			}
		}
	}
	for i := range methods {
		methods[i].builtin = true
	}
	return methods
})

// builtinMethod adds to a method's option what its resolver does.
func builtinMethod(descriptor protoreflect.MethodDescriptor) Method {
	option, _ := proto.GetExtension(descriptor.Options(), guardv1.E_Method).(*guardv1.Method)
	service := string(descriptor.Parent().FullName())
	m := newMethod(service, string(descriptor.Name()), option)
	// Only a question about an FRN has an account, and only one about an application a tenant. OpenTDF's first API has neither.
	if kind := option.GetResourceType(); (kind == "authorization.decision" || kind == "authorization.query") && descriptor.ParentFile().Package() != "authorization" {
		m.optional = []string{"account", "tenant"}
	}
	switch capabilities := admin.WriteCapabilities(); {
	case m.public:
	case service == "postern.v1.PolicyService":
		m.needs = nil
		for _, resource := range admin.Resources() {
			if (resource.Action == admin.Read) == (option.GetAction() == admin.Read) {
				m.needs = append(m.needs, need(resource.Type, resource.Action, resource.Dimensions))
			}
		}
	case service == "postern.v1.InspectionService" && option.GetResourceType() == "policy.revision":
		// Whoever may read anything is let in.
		m.needs = append(m.needs, need("guard.rule", admin.Read, nil), need("audit.decision", admin.Read, nil))
		for _, resource := range admin.Resources() {
			if resource.Action == admin.Read {
				m.needs = append(m.needs, need(resource.Type, resource.Action, resource.Dimensions))
			}
		}
	case option.GetResourceType() == capabilities.ResourceType:
		m.needs[0] = need(capabilities.ResourceType, m.needs[0].action(), slices.Collect(maps.Keys(capabilities.Dimensions)))
	case descriptor.Input().Fields().ByName("explain") != nil:
		explain := slices.Clone(m.needs[0])
		explain[1] = "explain"
		m.needs = append(m.needs, explain)
	}
	return m
}
