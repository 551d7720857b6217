package snapshot_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func compile(t *testing.T, rules, objects string) *snapshot.Snapshot {
	t.Helper()
	policy, _, err := snapshot.Compile(bundle.Folder{
		Rules:   []source.File{{Name: "rules.csv", Data: []byte(rules)}},
		Bundles: []source.File{{Name: "policy.yaml", Data: []byte(objects)}},
	}, snapshot.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func TestClaimsAreLaidOverEachOther(t *testing.T) {
	t.Parallel()
	policy := compile(t, "", "entities: [{id: 'user:a', email: A@x.io, claims: {team: hr, level: 1, userName: stored}}]")
	given, err := structpb.NewStruct(map[string]any{"team": nil, "level": 2})
	if err != nil {
		t.Fatal(err)
	}
	type object = map[string]any
	for name, test := range map[string]struct {
		subject *model.Subject
		given   *structpb.Struct
		want    object
	}{
		"user":       {directory.ResolveName(policy.Directory, "user:a"), nil, object{"team": "hr", "level": 1.0, "userName": "a"}},
		"user given": {directory.ResolveName(policy.Directory, "user:a"), given, object{"team": "hr", "level": 2.0, "userName": "a"}},
		"address":    {directory.ResolveEmail(policy.Directory, "a@X.io"), given, object{"team": "hr", "level": 2.0, "userName": "stored", "emailAddress": "A@x.io"}},
		"token":      {directory.ResolveClaims(policy.Directory, model.Subject{Principal: "user:a", Given: given}), nil, object{"team": "hr", "level": 2.0, "userName": "stored"}},
		"client":     {directory.ResolveName(policy.Directory, "client:c"), given, object{"level": 2.0, "clientId": "c"}},
		"other":      {directory.ResolveName(policy.Directory, "agent:c"), nil, object{}},
		"remote":     {&model.Subject{Properties: []*structpb.Struct{given}}, nil, object{"team": nil, "level": 2.0}},
	} {
		assumed := test.subject.Assuming(nil, test.given)
		for _, subject := range []*model.Subject{assumed, directory.Reresolve(policy.Directory, assumed)} {
			if got := subject.Claims(); len(got) != 1 || !cmp.Equal(got[0].AsMap(), test.want) {
				t.Errorf("%s: got %v, want %v", name, got, test.want)
			}
		}
	}
	if stored, _ := policy.Directory.ByID("user:a"); len(stored.GetClaims().GetFields()) != 3 || len(given.GetFields()) != 2 {
		t.Errorf("the layers were changed: %v and %v", stored, given)
	}
}

func TestATenantsConditionsDoNotSeeTheDirectory(t *testing.T) {
	t.Parallel()
	policy := compile(t, "", `
entities: [{id: "user:a", claims: {salary: 1}}]
apps:
  tenants:
    - name: t
      resource_types: [{name: page}]
      applications: [{name: wiki}]
      resources: [{name: home, type: page, application: wiki}]
      policies: [{name: p, effect: ALLOW, actions: [read], applications: [wiki], condition: has(subject.attributes.salary)}]
      subjects: [{id: "user:a", policies: [p]}]
`)
	named := directory.ResolveName(policy.Directory, "user:a")
	for want, given := range map[bool]*structpb.Struct{false: nil, true: named.Claims()[0]} {
		resource := apps.ResourceOf(&posternv1.AppResource{Tenant: "t", Name: "home"})
		got := policy.Decide([]*model.Subject{named.Assuming(nil, given)}, &model.Question{Action: "read"}, &resource)
		if got.Allowed != want {
			t.Errorf("given %v: got %+v", given, got)
		}
	}
}

func TestATypedAnswerIsWhatCasbinEnforces(t *testing.T) {
	t.Parallel()
	policy := compile(t, "p, role:r, doc*, read, team=*, allow\np, user:a, doc, *, team=hr, deny\np, user:b, doc, write, *, allow\ng, user:a, role:r\n", "{}")
	allowed := 0
	for _, principal := range []string{"user:a", "user:b"} {
		for _, request := range []casbin.Request{
			{ResourceType: "doc", Action: "read"}, {ResourceType: "docs", Action: "read"}, {ResourceType: "doc", Action: "write"}, {ResourceType: "*", Action: "read"},
		} {
			for _, request.Dimensions = range []map[string]string{nil, {"team": "hr"}, {"team": "ops"}, {"team": "*"}} {
				chain := []*model.Subject{directory.ResolveName(policy.Directory, principal)}
				got := policy.Decide(chain, &model.Question{Action: request.Action}, new(guard.Resource(request.ResourceType, request.Dimensions)))
				if diff := cmp.Diff(policy.Guard.Enforce([]string{principal}, request), got); diff != "" {
					t.Errorf("%s, %v (-enforced +answered):\n%s", principal, request, diff)
				} else if got.Allowed {
					allowed++
				}
			}
		}
	}
	if allowed != 8 {
		t.Errorf("%d were allowed, want 8", allowed)
	}
}

func TestEveryObjectIsFoundAtItsLine(t *testing.T) {
	t.Parallel()
	for _, count := range []int{1, 2, 1000} {
		var objects strings.Builder
		for i := range count {
			fmt.Fprintf(&objects, "\n  - id: user:%d", i)
		}
		positions := compile(t, "", "entities:"+objects.String()).Positions
		for i := range 2 * count {
			want := 0
			if i < count {
				want = i + 2
			}
			if got := positions.Of(catalog.ID{Kind: directory.Kind.Name, Key: fmt.Sprint("user:", i)}); got.Line != want {
				t.Fatalf("user:%d of %d is at %v, want line %d", i, count, got, want)
			}
		}
	}
}
