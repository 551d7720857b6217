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

// generatedCode is the Go package path of the generated services. The server links them all.
const generatedCode = "github.com/postern-authz/postern/gen/"

// questionDimensions are those that only some questions have: one about an FRN has an account, and so on.
var questionDimensions = []string{"account", "application", "namespace", "rule_set", "tenant"}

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
		needs: []region{need("authorization.decision", admin.Read, []string{"model", "self", "tenant"})}, optional: []string{"application"},
	})
	// AuthZEN's routes are listed once, without the prefix that selects a model.
	for _, route := range []string{"evaluation", "evaluations", "search/action", "search/resource", "search/subject"} {
		resourceType := "authorization.decision"
		if strings.HasPrefix(route, "search/") {
			resourceType = "authorization.query"
		}
		methods = append(methods, Method{
			Path: "/access/v1/" + route, pathAction: admin.Write, declared: true,
			needs: []region{need(resourceType, admin.Read, []string{"model", "self"})}, optional: questionDimensions,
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

// builtinMethod returns a method as its option declares it, with the further needs that its resolver adds.
func builtinMethod(descriptor protoreflect.MethodDescriptor) Method {
	option, _ := proto.GetExtension(descriptor.Options(), guardv1.E_Method).(*guardv1.Method)
	service := string(descriptor.Parent().FullName())
	m := newMethod(service, string(descriptor.Name()), option)
	switch kind := option.GetResourceType(); {
	case kind == "authorization.entitlement", kind == "authorization.decision" && descriptor.ParentFile().Package() == "authorization":
		m.optional = []string{"namespace"} // Entitlements, and OpenTDF's first API, know only attributes.
	case kind == "authorization.decision", kind == "authorization.query":
		m.optional = questionDimensions
	}
	capabilities := admin.WriteCapabilities()
	switch {
	case m.public:
	case service == "postern.v1.PolicyService":
		m.needs = adminNeeds(option.GetAction() == admin.Read)
	case service == "postern.v1.InspectionService" && option.GetResourceType() == "policy.revision":
		// A caller who may read any of these is admitted.
		m.needs = append(m.needs, need("guard.rule", admin.Read, nil), need("audit.decision", admin.Read, nil))
		m.needs = append(m.needs, adminNeeds(true)...)
	case option.GetResourceType() == "guard.rule":
		m.needs = append(m.needs, need("guard.rule_set", admin.Read, []string{"name"}))
	case option.GetResourceType() == capabilities.ResourceType:
		m.needs[0] = need(capabilities.ResourceType, m.needs[0].action(), slices.Collect(maps.Keys(capabilities.Dimensions)))
	case descriptor.Input().Fields().ByName("explain") != nil:
		explain := slices.Clone(m.needs[0])
		explain[1] = "explain"
		m.needs = append(m.needs, explain)
	}
	return m
}

// adminNeeds returns the rights to read each kind of object, or else the rights to change them.
func adminNeeds(read bool) []region {
	var needs []region
	for _, resource := range admin.Resources() {
		if (resource.Action == admin.Read) == read {
			needs = append(needs, need(resource.Type, resource.Action, resource.Dimensions))
		}
	}
	return needs
}

// Need is something that a call of one of Postern's own methods may need permission for.
type Need struct {
	// Resource is a type, or a path.
	Resource, Action string
	// Dimensions are the keys that it always has.
	Dimensions []string
}

// OwnNeeds returns the needs of Postern's own methods, in terms of paths if
// byPath is set and of resource types otherwise. It may list one more than once.
func OwnNeeds(byPath bool) []Need {
	var needs []Need
	for _, o := range operationsOf(builtinMethods()) {
		target := o.target(byPath)
		need := Need{Resource: target.resource(), Action: target.action()}
		if !byPath {
			for key := range o.need.conditions {
				need.Dimensions = append(need.Dimensions, key)
			}
		}
		needs = append(needs, need)
	}
	return needs
}
