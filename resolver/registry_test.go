package resolver_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/resolver"
)

type dimensions = map[string]string

const undeclared = "/probe.v1.Probe/DeleteUndeclared"

var probe = probev1.File_probe_v1_probe_proto.Services().Get(0)

// fixed is a ResourceResolver that always gives the same answer.
type fixed struct{ authz *resolver.AuthzContext }

func (f fixed) Resolve(context.Context, string, proto.Message) (*resolver.AuthzContext, error) {
	return f.authz, nil
}

func nothing(context.Context, *probev1.Request, *resolver.AuthzContext) error { return nil }

func fromField(name, field string) *guardv1.Dimension {
	return &guardv1.Dimension{Name: name, Source: &guardv1.Dimension_Field{Field: field}}
}

func fromResolver(name string) *guardv1.Dimension {
	return &guardv1.Dimension{Name: name, Source: &guardv1.Dimension_Resolver{Resolver: true}}
}

func thing(dimensions ...*guardv1.Dimension) *guardv1.Method {
	return &guardv1.Method{ResourceType: "probe.thing", Dimensions: dimensions}
}

func resolve(t *testing.T, registry *resolver.Registry, request *probev1.Request) []resolver.Resource {
	t.Helper()
	method, ok := registry.Get(undeclared)
	if err := registry.Check(); err != nil || !ok {
		t.Fatalf("known: %t, error: %v", ok, err)
	}
	authz, err := method.Resolve(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	return authz.All()
}

func TestDimensionsFromFields(t *testing.T) {
	t.Parallel()
	items := []*probev1.Request_Item{{Namespace: "a"}, {}, {Namespace: "b"}}
	for name, test := range map[string]struct {
		field   string
		request *probev1.Request
		want    []string
	}{
		"string":               {"namespace", &probev1.Request{Namespace: "hr"}, []string{"hr"}},
		"empty string":         {"namespace", &probev1.Request{}, []string{"*"}},
		"nested":               {"item.namespace", &probev1.Request{Item: items[0]}, []string{"a"}},
		"absent message":       {"item.namespace", &probev1.Request{}, []string{"*"}},
		"integer":              {"number", &probev1.Request{Number: -12345678901}, []string{"-12345678901"}},
		"zero may mean all":    {"number", &probev1.Request{}, []string{"*"}},
		"zero that is present": {"optional_number", &probev1.Request{OptionalNumber: new(int64(0))}, []string{"0"}},
		"false":                {"flag", &probev1.Request{}, []string{"false"}},
		"enum":                 {"color", &probev1.Request{Color: probev1.Request_COLOR_RED}, []string{"COLOR_RED"}},
		"unknown enum":         {"color", &probev1.Request{Color: 9}, []string{"*"}},
		"repeated scalar":      {"tags", &probev1.Request{Tags: []string{"x", "y"}}, []string{"x", "y"}},
		"repeated message":     {"items.namespace", &probev1.Request{Items: items}, []string{"a", "*", "b"}},
		"no elements":          {"items.namespace", &probev1.Request{}, []string{"*"}},
		"repeated in absent":   {"item.tags", &probev1.Request{}, []string{"*"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			registry := resolver.NewRegistry()
			if err := registry.Declare(undeclared, thing(fromField("key", test.field), fromField("id", "id"))); err != nil {
				t.Fatal(err)
			}
			test.request.Id = "7"
			var want []resolver.Resource
			for _, value := range test.want {
				want = append(want, resolver.Resource{ResourceType: "probe.thing", Action: "delete", Dimensions: dimensions{"key": value, "id": "7"}})
			}
			if diff := cmp.Diff(want, resolve(t, registry, test.request)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestResolversBuildOnTheDeclaration(t *testing.T) {
	t.Parallel()
	shared := dimensions{"owner": "bob"}
	for name, test := range map[string]struct {
		register func(*resolver.Scope) error
		want     []resolver.Resource
	}{
		"a declared dimension that is left out counts as all values": {
			func(scope *resolver.Scope) error { return resolver.Func(scope, "DeleteUndeclared", nothing) },
			[]resolver.Resource{{"probe.thing", "delete", dimensions{"namespace": "hr", "owner": "*"}}},
		},
		"a nil context adds nothing": {
			func(scope *resolver.Scope) error { return scope.Register(undeclared, fixed{}) },
			[]resolver.Resource{{"probe.thing", "delete", dimensions{"namespace": "hr", "owner": "*"}}},
		},
		"a context overrides it, and further resources are completed": {
			func(scope *resolver.Scope) error {
				return scope.Register(undeclared, fixed{&resolver.AuthzContext{
					Action: "purge", Dimensions: shared,
					Resources: []resolver.Resource{{Dimensions: shared}, {ResourceType: "probe.bin", Action: "write"}},
				}})
			},
			[]resolver.Resource{
				{"probe.thing", "purge", dimensions{"namespace": "hr", "owner": "bob"}},
				{"probe.thing", "purge", dimensions{"namespace": "*", "owner": "bob"}},
				{"probe.bin", "write", nil},
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			registry := resolver.NewRegistry()
			declared := registry.Declare(undeclared, thing(fromField("namespace", "namespace"), fromResolver("owner")))
			if err := errors.Join(declared, test.register(registry.Service(probe))); err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(test.want, resolve(t, registry, &probev1.Request{Namespace: "hr"})); diff != "" {
				t.Error(diff)
			}
			if len(shared) != 1 {
				t.Errorf("the resolver's own map was changed: %v", shared)
			}
		})
	}
}

func TestResolvedDimensionIsAnyForLaterElements(t *testing.T) {
	t.Parallel()
	registry := resolver.NewRegistry()
	_ = registry.Declare(undeclared, thing(fromField("tag", "tags")))
	_ = resolver.Func(registry.ServiceNamed("probe.v1.Probe"), undeclared, func(_ context.Context, _ *probev1.Request, authz *resolver.AuthzContext) error {
		authz.Dimensions["tenant"], authz.Resources = "acme", nil
		return nil
	})
	want := []resolver.Resource{
		{"probe.thing", "delete", dimensions{"tag": "a", "tenant": "acme"}},
		{"probe.thing", "delete", dimensions{"tag": "b", "tenant": "*"}},
	}
	if diff := cmp.Diff(want, resolve(t, registry, &probev1.Request{Tags: []string{"a", "b"}})); diff != "" {
		t.Error(diff)
	}
}

func TestUndeclaredMethodFallsBackToItsName(t *testing.T) {
	t.Parallel()
	want := []resolver.Resource{{ResourceType: "probe.v1.Probe", Action: "delete"}}
	if diff := cmp.Diff(want, resolve(t, resolver.NewRegistry("probe.v1.Probe"), nil), cmpopts.EquateEmpty()); diff != "" {
		t.Error(diff)
	}
	for method, want := range map[string]string{
		"GetA": "read", "/a.B/ListA": "read", "CreateA": "write", "UpdateA": "write", "AssignA": "write", "DeleteA": "delete",
		"RemoveA": "delete", "DeactivateA": "delete", "UnsafeDeleteA": "unsafe", "/Get.B/AddA": "other",
	} {
		if got := resolver.ActionOf(method); got != want {
			t.Errorf("ActionOf(%q) = %q, want %q", method, got, want)
		}
	}
}

func TestRegisterByNamespace(t *testing.T) {
	t.Parallel()
	for _, namespace := range []string{"probe.v1", "probe.v1.Probe"} {
		authz := resolver.NewAuthzContext("kas.key", "rewrap")
		authz.SetDimension("kas_id", "")
		registry := resolver.NewRegistry()
		if err := registry.Register(namespace, fixed{authz}); err != nil {
			t.Fatal(err)
		}
		want := []resolver.Resource{{"kas.key", "rewrap", dimensions{"kas_id": "*"}}}
		if diff := cmp.Diff(want, resolve(t, registry, &probev1.Request{})); diff != "" {
			t.Error(diff)
		}
		if got := authz.GetDimension("absent"); got != "*" {
			t.Errorf("an absent dimension reads %q", got)
		}
	}
}

func TestSetUpErrors(t *testing.T) {
	t.Parallel()
	declare := func(option *guardv1.Method) func(*resolver.Registry) {
		return func(r *resolver.Registry) { _ = r.Declare(undeclared, option) }
	}
	register := func(methods ...string) func(*resolver.Registry) {
		return func(r *resolver.Registry) {
			for _, method := range methods {
				_ = resolver.Func(r.Service(probe), method, nothing)
			}
		}
	}
	// Each error is dropped, as a hurried author might: the registry must still know.
	for want, setUp := range map[string]func(*resolver.Registry){
		"belongs to another service":                   register("/other.v1.Other/GetThing"),
		`has no method "GetThnig"`:                     register("GetThnig"),
		"it has a resolver already":                    register("GetThing", "/probe.v1.Probe/GetThing"),
		"it is public, so its resolver would never":    register("Ping"),
		`has no field "namespce"; it has namespace,`:   declare(thing(fromField("a", "namespce"))),
		"namespace is not a message":                   declare(thing(fromField("a", "namespace.x"))),
		"has type message":                             declare(thing(fromField("a", "item"))),
		"has type bytes":                               declare(thing(fromField("a", "blob"))),
		"labels is a map":                              declare(thing(fromField("a", "labels.key"))),
		"passes through two repeated fields":           declare(thing(fromField("a", "items.tags"))),
		"a different repeated field":                   declare(thing(fromField("a", "tags"), fromField("b", "items.namespace"))),
		`dimension "a": it is declared twice`:          declare(thing(fromField("a", "id"), fromResolver("a"))),
		"give either a field":                          declare(thing(&guardv1.Dimension{Name: "a"})),
		"no rule could name it":                        declare(thing(fromField("a=b", "id"))),
		"come from a resolver, but none is registered": declare(thing(fromResolver("a"))),
		"the resource type is missing":                 declare(&guardv1.Method{Action: "read"}),
		`"probe.*" has a star`:                         declare(&guardv1.Method{ResourceType: "probe.*"}),
		"may declare nothing else":                     declare(&guardv1.Method{Public: true, ResourceType: "a"}),
		"a list has one resource":                      declare(&guardv1.Method{ResourceType: "a", List: true, Dimensions: []*guardv1.Dimension{fromField("a", "tags")}}),
		"GetThing: it is declared twice":               func(r *resolver.Registry) { _ = r.Declare("/probe.v1.Probe/GetThing", thing()) },
		`has no method "Pnig"`:                         func(r *resolver.Registry) { _ = r.Declare("/probe.v1.Probe/Pnig", thing()) },
		"is not a procedure":                           func(r *resolver.Registry) { _ = r.Declare("Ping", thing()) },
		"neither a service nor a protobuf package":     func(r *resolver.Registry) { _ = r.Register("probe", fixed{}) },
		"a service descriptor is nil":                  func(r *resolver.Registry) { _ = r.Service(nil).Register("GetThing", fixed{}) },
		"not a service that this program links":        func(r *resolver.Registry) { r.ServiceNamed("probe.v1.Porbe") },
		"implies no action":                            func(r *resolver.Registry) { _ = r.Declare("/a.B/SetOwner", thing()) },
		"the resolver is nil":                          func(r *resolver.Registry) { _ = r.Service(probe).Register("GetThing", nil) },
		"takes probe.v1.Reply, but the request is probe.v1.Request": func(r *resolver.Registry) {
			_ = resolver.Func(r.Service(probe), "GetThing", func(context.Context, *probev1.Reply, *resolver.AuthzContext) error { return nil })
		},
		`GetThing: dimension "namespace": field "nope"`: func(r *resolver.Registry) { r.Service(withWrongAnnotation(t)) },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			registry := resolver.NewRegistry()
			setUp(registry)
			if err := registry.Check(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func withWrongAnnotation(t *testing.T) protoreflect.ServiceDescriptor {
	t.Helper()
	file := protodesc.ToFileDescriptorProto(probe.ParentFile())
	proto.SetExtension(file.GetService()[0].GetMethod()[0].GetOptions(), guardv1.E_Method, thing(fromField("namespace", "nope")))
	built, err := protodesc.NewFile(file, protoregistry.GlobalFiles)
	if err != nil {
		t.Fatal(err)
	}
	return built.Services().Get(0)
}
