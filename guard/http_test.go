package guard_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

var greet = http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
	caller, _ := identity.FromContext(request.Context())
	writer.Header().Set("X-Secret", "1")
	fmt.Fprint(writer, "hello ", caller.Name())
})

func TestMiddleware(t *testing.T) {
	t.Parallel()
	for mode, csv := range map[string]string{
		"path rules":     "p, role:reader, /files/*, read, allow\np, role:reader, /files/secret*, *, deny",
		"resource rules": "p, role:reader, /files/*, read, *, allow\np, role:reader, /files/secret*, *, *, deny",
	} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, csv).start(t)
			// No mux comes first, so nothing has cleaned the path.
			server := testkit.Serve(t, f.guard.Middleware(greet))
			client := testkit.WithToken(server.Client(), f.issuer.Token(t, "alice", "reader"))
			for call, want := range map[string]int{
				"GET /files/a": 200, "GET /files/a/": 200, "POST /files/a": 403, "DELETE /files/a": 403, "GET /other": 403,
				"GET /files/secret": 403, "GET /files/%73ecret": 403, "GET /files/../other": 403, "GET /files/%2e%2e/other": 403,
				"GET /files//secret": 403, "GET /files/./secret": 403, "GET /files/*": 403,
			} {
				method, path, _ := strings.Cut(call, " ")
				got := testkit.Fetch(t, client, method, server.URL+path, "")
				if got.Status != want || (got.Body == "hello user:alice") != (want == 200) {
					t.Errorf("%s: got %+v, want %d", call, got, want)
				}
			}
			if got := testkit.Fetch(t, server.Client(), http.MethodGet, server.URL+"/files/a", ""); got.Status != 401 || got.Header.Get("WWW-Authenticate") != "Bearer" {
				t.Errorf("without a token, got %+v", got)
			}
		})
	}
}

func resolveThing(request *http.Request, authz *resolver.AuthzContext) error {
	switch namespace := request.PathValue("namespace"); namespace {
	case "panic":
		panic("broken")
	case "missing":
		return errors.New("no such namespace")
	default:
		authz.ResourceType, authz.List = "probe.thing", namespace == ""
		authz.SetDimension("namespace", namespace)
		return nil
	}
}

func TestRoute(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	f.mux.Handle("/things/{namespace}", f.guard.Route(resolveThing, greet))
	f.mux.Handle("/careless", f.guard.Route(resolveThing, greet))
	f.mux.Handle("/list", f.guard.Route(resolveThing, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		fmt.Fprint(writer, interceptor.Filter(request.Context()).Allows(map[string]string{"namespace": "hr"}))
	})))
	client := testkit.WithToken(f.server.Client(), f.issuer.Token(t, "alice", "hr"))
	for path, want := range map[string]string{
		"/things/hr": "hello", "/things/finance": "permission_denied", "/things/missing": "permission_denied",
		"/things/panic": "permission_denied", "/list": "true", "/careless": "the reply was withheld",
	} {
		got := testkit.Fetch(t, client, http.MethodGet, f.server.URL+path, "")
		if !strings.Contains(got.Body, want) || (got.Header.Get("X-Secret") != "") != (want == "hello") {
			t.Errorf("%s: got %+v, want %q", path, got, want)
		}
	}
}

func TestLongResponseEndsOnReload(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	f.mux.Handle("/events/{namespace}", f.guard.Route(resolveThing, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		fmt.Fprintln(writer, "first")
		_ = http.NewResponseController(writer).Flush()
		<-request.Context().Done()
		fmt.Fprintln(writer, "too late")
	})))
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, f.server.URL+"/events/hr", nil)
	response, err := testkit.WithToken(f.server.Client(), f.issuer.Token(t, "alice", "hr")).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body := bufio.NewReader(response.Body)
	if line, err := body.ReadString('\n'); line != "first\n" {
		t.Fatalf("got %q, %v", line, err)
	}
	f.policy.set(t, "p, role:admin, *, *, *, allow")
	if rest, err := io.ReadAll(body); len(rest) > 0 || err == nil {
		t.Errorf("after the reload, got %q, %v", rest, err)
	}
}

func TestHijackedConnectionIsClosedOnReload(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	f.mux.Handle("/socket/{namespace}", f.guard.Route(resolveThing, http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(writer).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.Close()
		fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nbefore")
		f.policy.set(t, "p, role:admin, *, *, *, allow")
		_, _ = conn.Read(make([]byte, 1)) // Only the guard's closing ends this.
		fmt.Fprint(conn, " after")
	})))
	client := testkit.WithToken(new(http.Client), f.issuer.Token(t, "alice", "hr"))
	if got := testkit.Fetch(t, client, http.MethodGet, f.server.URL+"/socket/hr", ""); got.Body != "before" {
		t.Errorf("got %+v", got)
	}
}

func TestAuthorizeUsesResourceRulesAndIsCheckedAgainOnReload(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	mixed, err := casbin.Parse([]casbin.File{
		{Name: "paths.csv", Data: []byte("p, role:hr, /files/*, read, allow")},
		{Name: "resources.csv", Data: []byte("p, role:hr, doc, read, *, allow")},
	}, casbin.WithMode(casbin.ModeMixed))
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan string, 1)
	f.start(t).mux.Handle("/files/", f.guard.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		ctx, seen := request.Context(), ""
		for _, action := range []string{"read", "delete", "*"} {
			if request.URL.Path == "/files/authorize" {
				seen += fmt.Sprint(interceptor.Authorize(ctx, resolver.Resource{ResourceType: "doc", Action: action}) == nil, " ") //nolint:perfsprint // three words
			} else {
				seen += fmt.Sprint(interceptor.FilterFor(ctx, "doc", action).Allows(nil), " ")
			}
		}
		f.policy.set(t, "p, role:hr, /files/*, read, *, allow") // The route stays allowed, but not the document.
		ended <- seen
	})))
	for _, path := range []string{"/files/authorize", "/files/filter"} {
		f.policy.Set(mixed)
		got := testkit.Fetch(t, testkit.WithToken(f.server.Client(), f.issuer.Token(t, "alice", "hr")), http.MethodGet, f.server.URL+path, "")
		if seen := <-ended; seen != "true false false " || got.Status != http.StatusForbidden {
			t.Errorf("%s saw %s, and gave %+v", path, seen, got)
		}
	}
}
