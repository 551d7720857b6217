package guard_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestDeniesReachBothNamesOfAServiceAccount(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		const id = issuertest.ServiceAccount
		for _, name := range []string{"user:" + id, "client:" + id} {
			f := on.newFixture(t, "p, role:unknown, *, *, *, allow\ng, "+name+", role:outsider"+rules).start(t)
			paths := on.newFixture(t, "p, role:unknown, /files/*, read, allow\np, "+name+", /files/secret, read, deny").start(t)
			paths.mux.Handle("/files/", paths.guard.Middleware(greet))
			for form, token := range f.issuer.ServiceAccountTokens(t) {
				_, err := f.with(token).GetThing(t.Context(), &request{Namespace: "hr"})
				wantCode(t, err, denied)
				_, err = f.with(token).GetThing(t.Context(), &request{Namespace: "legal"})
				wantCode(t, err, 0)
				_, err = f.with(token).ListThings(t.Context(), &request{Namespace: "legal"})
				wantCode(t, err, 0)
				list, err := f.with(token).ListThings(t.Context(), &request{})
				if err != nil || !slices.Equal(list.GetValues(), []string{"finance", "legal"}) {
					t.Errorf("%s, %s: listed %v, %v", name, form, list, err)
				}
			}
			for form, token := range paths.issuer.ServiceAccountTokens(t) {
				for path, want := range map[string]int{"/files/a": http.StatusOK, "/files/secret": http.StatusForbidden} {
					got := testkit.Fetch(t, testkit.WithToken(paths.server.Client(), token), http.MethodGet, paths.server.URL+path, "")
					if got.Status != want {
						t.Errorf("%s, %s: %s gave %+v", name, form, path, got)
					}
				}
			}
		}
	})
}

func TestAllowsReachOneNameOfAServiceAccount(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, "g, user:"+issuertest.ServiceAccount+", role:admin"+rules).start(t)
		client := f.with(f.issuer.ServiceAccountTokens(t)["without address"])
		_, err := client.GetThing(t.Context(), &request{Namespace: "hr"})
		wantCode(t, err, denied)
		_, err = client.ListThings(t.Context(), &request{})
		wantCode(t, err, denied)
	})
}
