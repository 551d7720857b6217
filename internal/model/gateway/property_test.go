package gateway_test

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func pick(t *rapid.T, choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "") }

// drawRoutes returns routes of which no two match the same requests.
func drawRoutes(t *rapid.T) (routes []*posternv1.Gateway_Route, table gateway.Table) {
	table, seen := gateway.Empty, map[string]bool{}
	for number := range rapid.IntRange(1, 6).Draw(t, "routes") {
		parts := []string{pick(t, "", "", "GET ", "HEAD ", "PUT ") + pick(t, "", "", "", "h.test")}
		depth := rapid.IntRange(0, 2).Draw(t, "depth")
		for i := range depth {
			parts = append(parts, pick(t, "a", "b", fmt.Sprintf("{v%d}", i)))
		}
		pattern := strings.Join(parts, "/") + pick(t, []string{"/", "/{$}", "", ""}[:min(4, 2+2*depth)]...)
		if !seen[pattern] {
			seen[pattern] = true
			routes = append(routes, typed(number, pattern))
			table = table.Apply([]catalog.Change{put(routes[len(routes)-1])})
		}
	}
	return routes, table
}

// requests has one of each class that the routes of drawRoutes can tell apart.
var requests = func() (all []gateway.Request) {
	paths := []string{"/"}
	for i := 0; strings.Count(paths[i], "/") <= 3; i++ {
		for _, word := range []string{"a", "b", "c"} {
			if strings.HasSuffix(paths[i], "/") {
				paths = append(paths, paths[i]+word, paths[i]+word+"/")
			}
		}
	}
	for _, path := range paths {
		for _, method := range []string{"GET", "HEAD", "PUT", "POST"} {
			all = append(all, gateway.Request{Method: method, Host: "h.test", Path: path}, gateway.Request{Method: method, Host: "other.test", Path: path})
		}
	}
	return all
}()

func patternOf(match *gateway.Match) string {
	if match.Route == nil {
		return ""
	}
	return match.Route.GetMatch()
}

func registers(mux *http.ServeMux, pattern string) (ok bool) {
	defer func() { ok = recover() == nil }()
	mux.HandleFunc(pattern, func(http.ResponseWriter, *http.Request) {})
	return true
}

func TestMatchAgreesWithServeMux(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		routes, table := drawRoutes(t)
		mux := http.NewServeMux()
		for _, route := range routes {
			if !registers(mux, route.GetMatch()) {
				table = table.Apply([]catalog.Change{remove(route)})
			}
		}
		for _, route := range table.Routes() {
			if other, conflicts := table.Conflict(route); conflicts {
				t.Fatalf("net/http takes %s beside %s", route.GetMatch(), other.GetMatch())
			}
		}
		for _, request := range requests {
			handler, want := mux.Handler(&http.Request{Method: request.Method, Host: request.Host, URL: &url.URL{Path: request.Path}})
			_, isServed := handler.(http.HandlerFunc)
			switch match := table.Match(request); {
			case match.Route == nil && strings.Contains(match.Verdict.Detail, "a final slash"), !isServed:
			case patternOf(match) != want:
				t.Fatalf("%s: got %q, want %q", request, patternOf(match), want)
			}
		}
	})
}

func TestEveryAmbiguousRequestHasAConflict(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		_, table := drawRoutes(t)
		isAmbiguous := slices.ContainsFunc(requests, func(request gateway.Request) bool {
			verdict := table.Match(request).Verdict
			return verdict != nil && strings.Contains(verdict.Detail, "neither is the more specific")
		})
		isFound := slices.ContainsFunc(table.Routes(), func(route *gateway.Route) bool {
			_, conflicts := table.Conflict(route)
			return conflicts
		})
		if isAmbiguous && !isFound {
			t.Fatal("no conflict is found")
		}
	})
}

func TestAcceptedRemovalGivesNoRequestToAnotherRoute(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		routes, before := drawRoutes(t)
		removed := rapid.SampledFrom(routes).Draw(t, "removed")
		changes := []catalog.Change{remove(removed)}
		if before.CheckRemovals(changes) != nil {
			return
		}
		after := before.Apply(changes)
		for _, request := range requests {
			if was, now := before.Match(request), after.Match(request); patternOf(was) == removed.GetMatch() && now.Route != nil {
				t.Fatalf("%s falls from %s to %s", request, removed.GetMatch(), now.Route.GetMatch())
			}
		}
	})
}

// FuzzParseRequest holds a path that is accepted to the readings of other servers.
func FuzzParseRequest(f *testing.F) {
	for _, seed := range []string{"/a/b?c", "/a/%2e%2e/b", "/a;b", "/%252F", "//a", "/caf%C3%A9/", "/a%20b/100%25", `/a\b`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, target string) {
		request, err := gateway.ParseRequest("GET", "example.com", target)
		if err != nil {
			return
		}
		raw, _, _ := strings.Cut(target, "?")
		parsed, err := url.Parse("http://example.com" + raw)
		if err != nil {
			t.Fatal(err)
		}
		twice, err := url.PathUnescape(request.Path)
		if err != nil {
			twice = request.Path
		}
		withoutParameters, _, _ := strings.Cut(request.Path, ";")
		for _, reading := range []string{parsed.Path, twice, withoutParameters, strings.ReplaceAll(request.Path, `\`, "/"), path.Clean(request.Path)} {
			if strings.TrimSuffix(reading, "/") != strings.TrimSuffix(request.Path, "/") || strings.Count(raw, "/") != strings.Count(request.Path, "/") {
				t.Errorf("%q is read as %q, but could be %q", target, request.Path, reading)
			}
		}
	})
}
