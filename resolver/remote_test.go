package resolver_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

func TestRemoteResources(t *testing.T) {
	t.Parallel()
	const procedure = probev1connect.ProbeDeleteUndeclaredProcedure
	web := resolver.Object("admin", "project", "web")
	for name, test := range map[string]struct {
		option  *guardv1.Method
		resolve func(*resolver.AuthzContext)
		want    string
	}{
		"an object": {option: &guardv1.Method{Object: "project:{id}", Action: "writer"}, want: "[{project:7 writer map[]}]"},
		"each element": {
			option: &guardv1.Method{Frn: "frn:{namespace}:fleet:truck/{tags}"},
			want:   "[{frn:hr:fleet:truck/a delete map[]} {frn:hr:fleet:truck/b delete map[]}]",
		},
		"rules and two models": {
			option: &guardv1.Method{
				ResourceType: "probe.thing", RemoteAction: "edit", App: &guardv1.App{Tenant: "{namespace}", Name: "{id}", Type: "page"},
				Attributes: []string{"https://a.io/attr/n/value/{namespace}", "https://a.io/attr/m/value/x"},
			},
			want: "[{probe.thing delete map[]} {7 edit map[tenant:hr type:page]} {https://a.io/attr/n/value/hr https://a.io/attr/m/value/x edit map[]}]",
		},
		"a field that is left out": {option: &guardv1.Method{Object: "project:{number}"}, want: "the value of number is empty"},
		"no elements":              {option: &guardv1.Method{Object: "project:{items.namespace}"}, want: "the value of items.namespace is empty"},
		"a resolver cannot drop what is declared": {
			option:  &guardv1.Method{ResourceType: "probe.thing", Object: "project:{id}"},
			resolve: func(authz *resolver.AuthzContext) { authz.Remote, authz.RemoteOnly = []resolver.Remote{web}, true },
			want:    "[{probe.thing delete map[]} {project:7 delete map[]} {project:web admin map[]}]",
		},
		"a resolver's dimension needs an allow": {
			option:  &guardv1.Method{Object: "project:{id}"},
			resolve: func(authz *resolver.AuthzContext) { authz.SetDimension("k", "v") },
			want:    "[{probe.v1.Probe delete map[k:v]} {project:7 delete map[]}]",
		},
		"a resolver adds to the rules": {
			resolve: func(authz *resolver.AuthzContext) { authz.Remote = []resolver.Remote{web} },
			want:    "[{probe.v1.Probe delete map[]} {project:web admin map[]}]",
		},
		"a resolver leaves it to the server": {
			resolve: func(authz *resolver.AuthzContext) { authz.Remote, authz.RemoteOnly = []resolver.Remote{web}, true },
			want:    "[{project:web admin map[]}]",
		},
		"a resolver leaves it to nobody": {
			resolve: func(authz *resolver.AuthzContext) { authz.RemoteOnly = true },
			want:    "RemoteOnly needs a remote resource, and cannot go with List",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			registry := resolver.NewRegistry()
			scope := registry.ServiceNamed(probev1connect.ProbeName)
			if test.option != nil {
				_ = registry.Declare(procedure, test.option)
			}
			if test.resolve != nil {
				_ = resolver.Func(scope, procedure, func(_ context.Context, _ *probev1.Request, authz *resolver.AuthzContext) error {
					test.resolve(authz)
					return nil
				})
			}
			resources, err := resolvertest.Resolve(t, registry, procedure, &probev1.Request{Namespace: "hr", Id: "7", Tags: []string{"a", "b"}})
			got := fmt.Sprint(resources)
			if err != nil {
				got = err.Error()
			}
			if got != test.want {
				t.Errorf("got %s, want %s", got, test.want)
			}
		})
	}
}

func TestMistakesInRemoteDeclarations(t *testing.T) {
	t.Parallel()
	pages := &guardv1.App{Tenant: "acme", Name: "*", Type: "page"}
	for want, option := range map[string]*guardv1.Method{
		`has no field "project"`:         {Object: "project:{project}"},
		"has type bytes":                 {Object: "project:{blob}"},
		"a different repeated field":     {Object: "project:{tags}/{items.namespace}"},
		"frn: with xx for each field":    {Frn: "fleet/{id}"},
		"add `list: true`":               {Object: "project:*"},
		"a list needs a resource type":   {Object: "project:{id}", List: true},
		"list one kind":                  {Object: "project:*", App: pages, List: true},
		"a list has one resource":        {App: &guardv1.App{Tenant: "{tags}", Name: "*", Type: "page"}, List: true},
		`"k" needs a resource type`:      {Object: "project:{id}", Dimensions: []*guardv1.Dimension{fromField("k", "id")}},
		"remote_action is for a method":  {ResourceType: "probe.thing", RemoteAction: "writer"},
		`the action "*" is not one`:      {ResourceType: "probe.thing", Object: "project:{id}", RemoteAction: "*"},
		"so it may declare nothing else": {Public: true, Object: "project:{id}"},
	} {
		registry := resolver.NewRegistry()
		_ = registry.Declare(probev1connect.ProbeDeleteUndeclaredProcedure, option)
		if err := registry.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", option, err, want)
		}
	}
}
