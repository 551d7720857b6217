package guard_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

const (
	denyWins  = "some(where (p.eft == allow)) && !some(where (p.eft == deny))"
	firstWins = "priority(p.eft) || deny"
	restful   = "r.sub == p.sub && keyMatch2(r.obj, p.obj) && regexMatch(r.act, p.act)"
	byTeam    = "r.sub.team == p.sub && keyMatch(r.obj, p.obj) && keyMatch(r.act, p.act)"
)

func underModel(t *testing.T, effect, matcher, csv string, options ...casbin.Option) *casbin.Policy {
	t.Helper()
	const model = "[request_definition]\nr = sub, obj, act\n[policy_definition]\np = sub, obj, act, eft\n[policy_effect]\ne = %s\n[matchers]\nm = %s"
	policy, err := casbin.Parse([]casbin.File{
		{Name: "model.conf", Data: fmt.Appendf(nil, model, effect, matcher)}, {Name: "rules.csv", Data: []byte(csv)},
	}, options...)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func TestRoutesUnderAModelOfPaths(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		effect, rules string
		want          map[string]int
	}{
		"methods": {
			denyWins, "p, alice, /files/:id, ^(GET|PUT)$, allow\np, alice, /files/log, ^PUT$, deny",
			map[string]int{"GET /files/a": 200, "PUT /files/a": 200, "POST /files/a": 403, "GET /files/a/b": 403, "PUT /files/log": 403, "put /files/log": 403},
		},
		"actions": {
			denyWins, "p, alice, /files/:id, ^read$, allow",
			map[string]int{"GET /files/a": 200, "PUT /files/a": 403},
		},
		"denies of both kinds": {
			denyWins, "p, alice, /files/*, .*, allow\np, alice, /files/a, ^PATCH$, deny\np, alice, /files/a, ^delete$, deny",
			map[string]int{"PUT /files/a": 200, "PATCH /files/a": 403, "DELETE /files/a": 403, "DELETE /files/b": 200},
		},
		"a last deny on all": {
			firstWins, "p, alice, /threads, ^GET$, allow\np, alice, /threads, .*, deny",
			map[string]int{"GET /threads": 200, "POST /threads": 403},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, "").start(t)
			onlyADimension := func(_ *http.Request, authz *resolver.AuthzContext) error {
				authz.SetDimension("team", "hr")
				return nil
			}
			for _, handler := range []http.Handler{f.guard.Middleware(greet), f.guard.Route(onlyADimension, greet)} {
				server := testkit.Serve(t, handler)
				client := testkit.WithToken(server.Client(), f.issuer.Token(t, "alice"))
				for _, mode := range []casbin.Mode{"", casbin.ModePath} {
					policy := underModel(t, test.effect, restful, test.rules, casbin.WithMode(mode))
					f.policy.Set(policy)
					for call, want := range test.want {
						method, path, _ := strings.Cut(call, " ")
						got := testkit.Fetch(t, client, method, server.URL+path, "").Status
						if again := interceptor.Replay(t.Context(), policy, new(f.trail.Last())); got != want || again.Allowed != (want == 200) {
							t.Errorf("%s in mode %q: got %d, and on replay %+v; want %d", call, mode, got, again, want)
						}
					}
				}
			}
		})
	}
}

func (f *fixture) tokenOfTeam(t *testing.T, team string) string {
	t.Helper()
	token, err := f.issuer.Mint(devissuer.Token{
		Subject: "alice", Roles: []string{"admin"}, Claims: &structpb.Struct{Fields: map[string]*structpb.Value{"team": structpb.NewStringValue(team)}},
	})
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func TestClaimsReachTheMatcher(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, "").start(t)
		f.policy.Set(underModel(t, denyWins, byTeam, "p, hr, probe.*, *, allow"))
		for token, allowed := range map[string]bool{f.tokenOfTeam(t, "hr"): true, f.tokenOfTeam(t, "sales"): false, f.issuer.Token(t, "hr"): false} {
			_, getErr := f.with(token).GetThing(t.Context(), &request{Namespace: "hr"})
			_, listErr := f.with(token).ListThings(t.Context(), &request{})
			if (getErr == nil) != allowed || (listErr == nil) != allowed {
				t.Errorf("got %v and %v, want allowed to be %t", getErr, listErr, allowed)
			}
			if subject := f.trail.Last().Subject; subject.Claims != nil || !subject.ClaimsWithheld {
				t.Errorf("recorded %+v", subject)
			}
		}
	})
}

func TestClaimsAreRecordedForAShadowThatReadsThem(t *testing.T) {
	t.Parallel()
	candidate := underModel(t, denyWins, byTeam, "p, hr, probe.*, *, allow")
	f := newFixture(t, rules).start(t, interceptor.WithShadow(candidate), interceptor.WithAuditClaims())
	for team, allowed := range map[string]bool{"hr": true, "sales": false} {
		if _, err := f.with(f.tokenOfTeam(t, team)).GetThing(t.Context(), &request{Namespace: "hr"}); err != nil {
			t.Fatal(err)
		}
		record := f.trail.Last()
		if again := interceptor.Replay(t.Context(), candidate, &record); again.Allowed != allowed || (record.Shadow == nil) != allowed {
			t.Errorf("%s: the shadow gave %+v, and the replay %+v", team, record.Shadow, again)
		}
	}
}

func TestAStreamedListOutlastsAReloadOfTheSameRules(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "").start(t)
	const same = "p, alice, /rows, ^GET$, allow"
	f.policy.Set(underModel(t, denyWins, restful, same))
	asList := func(_ *http.Request, authz *resolver.AuthzContext) error {
		authz.List = true
		return nil
	}
	reloaded := underModel(t, denyWins, restful, "# Saved again.\n"+same)
	server := testkit.Serve(t, f.guard.Route(asList, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		interceptor.Filter(request.Context())
		f.policy.Set(reloaded)
		fmt.Fprint(writer, "rows")
	})))
	if got := testkit.Fetch(t, testkit.WithToken(server.Client(), f.issuer.Token(t, "alice")), http.MethodGet, server.URL+"/rows", ""); got.Body != "rows" {
		t.Errorf("got %+v", got)
	}
}
