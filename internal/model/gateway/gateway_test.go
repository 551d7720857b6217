package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// load takes each route as a YAML mapping without its braces.
func load(routes ...string) (gateway.Table, error) {
	text := "gateway:\n  routes:\n    - {" + strings.Join(routes, "}\n    - {") + "}\n"
	drafts, err := bundle.Decode([]source.File{{Name: "routes.yaml", Data: []byte(text)}})
	if err != nil {
		return nil, err
	}
	result, err := catalog.Empty.Apply(drafts, nil)
	return gateway.Empty.Apply(result.Changes), err
}

// typed returns a route that is named by a number, and asks about a type of its own.
func typed(number int, pattern string) *posternv1.Gateway_Route {
	name := fmt.Sprint("r", number)
	return &posternv1.Gateway_Route{Name: name, Match: pattern, ResourceType: name, Action: "read"}
}

func put(route *posternv1.Gateway_Route) catalog.Change {
	return catalog.Change{Kind: gateway.Kind, Key: route.GetName(), After: route}
}

func remove(route *posternv1.Gateway_Route) catalog.Change {
	return catalog.Change{Kind: gateway.Kind, Key: route.GetName(), Before: route}
}

func describe(table gateway.Table, line string) string {
	method, address, _ := strings.Cut(line, " ")
	request, err := gateway.ParseURL(method, address)
	if err != nil {
		return err.Error()
	}
	match := table.Match(request)
	if match.Verdict != nil {
		return fmt.Sprintf("%s: %s", match.Verdict.Code, match.Verdict.Detail)
	}
	r := match.Resource
	return strings.Join(strings.Fields(fmt.Sprintln(match.Action, r.Model, r.RuleSet, r.Tenant, r.Application, r.Account, r.Type, r.Names, r.Dimensions)), " ")
}

func TestMatch(t *testing.T) {
	t.Parallel()
	table, err := load(
		`name: site, match: /, public: true`,
		`name: admin, match: /admin/, resource_type: admin, action: use`,
		`name: cafe, match: /café, resource_type: cafe, action: use`,
		`name: doc, match: "GET /p/{p}/d/{id}", resource_type: doc, action: read, dimensions: {project: "{p}", env: prod}, rule_set: docs`,
		`name: list, match: GET /p, resource_type: list, action: read`,
		`name: object, match: "PUT /p/{p}", object: "project:{p}", action: writer`,
		`name: frn, match: "/a/{a}/t/{id...}", frn: "frn:{a}:fleet:truck/{id}", action: "fleet:Drive"`,
		`name: app, match: "/t/{t}/{page...}", app: {tenant: "{t}", name: "{page}"}, action: view`,
		`name: within, match: "/in/{a}/{page}", app: {tenant: acme, application: "{a}", name: "{page}"}, action: view`,
		`name: abac, match: "/team/{team}", attributes: ["https://example.com/attr/team/value/{team}"], action: read`,
		`name: rest, match: Rest.Example.com/, resource_type: "{request.path}", action: "{request.method}", dimensions: {dom: "{request.host}"}`,
		`name: left, match: "/x/{a}/z", resource_type: left, action: read`,
		`name: right, match: "/x/y/{b}", resource_type: right, action: read`,
	)
	if err != nil {
		t.Fatal(err)
	}
	const public, near = "ALLOWED: the route is public", "if letter case and a final slash do not count"
	for request, want := range map[string]string{
		"GET /":                               public,
		"GET /administrator?next=/../admin":   public,
		"GET /100%25":                         public,
		"GET /%61dmin/users":                  "use guard admin [] map[]",
		"GET /caf%C3%A9":                      "use guard cafe [] map[]",
		"HEAD /p/hr%20team/d/7":               "read guard docs doc [] map[env:prod project:hr team]",
		"PUT /p/web":                          "writer relations object [project:web] map[]",
		"GET /a/acme/t/7":                     "fleet:Drive iam acme frn [frn:acme:fleet:truck/7] map[]",
		"GET /t/acme/a/b":                     "view apps acme [a/b] map[]",
		"GET /in/wiki/a":                      "view apps acme wiki [a] map[]",
		"GET /team/web":                       "read abac attribute_values [https://example.com/attr/team/value/web] map[]",
		"PUT http://REST.example.com.:81/p/1": "PUT guard /p/1 [] map[dom:rest.example.com]",
		"GET https://rest.example.com?q":      "GET guard / [] map[dom:rest.example.com]",
		"GET http://[::1]:80/p":               "read guard list [] map[]",

		"GET /admin":        near,
		"GET /ADMIN/users":  near,
		"GET /cafe%CC%81":   near,
		"GET /p/":           near,
		"GET /p/hr/d/7/":    near,
		"GET /x/y/z":        "neither is the more specific",
		"GET /p/*/d/7":      "INVALID_RESOURCE: the value of p",
		"PUT /p/a:b":        "INVALID_RESOURCE: the value of p",
		"GET /a/acme/t/7/8": "INVALID_RESOURCE: the value of id",
		"GET /t/acme/":      "INVALID_RESOURCE: the value of page is empty",

		"GET /a/../admin/":                  `".." segment`,
		"GET /a/%2e%2E/admin/":              `".." segment`,
		"GET /./admin/":                     `".." segment`,
		"GET //admin/":                      `".." segment`,
		"GET /a/%EF%BC%8E./admin/":          `".." segment`,
		"GET /admin%2fusers":                `'/' within`,
		"GET /admin%EF%BC%8Fusers":          `'/' within`,
		"GET /admin%5Cusers":                `'\\' within`,
		`GET /admin\users`:                  `'\\' within`,
		"GET /admin;x/users":                `';' within`,
		"GET /admin%3Bx/users":              `';' within`,
		"GET /admin#/users":                 `'#' within`,
		"GET /admin%3F":                     `'?' within`,
		"GET /admin%00/":                    "control character",
		"GET /admin\t/":                     "control character",
		"GET /admin%20/":                    "ends with a space",
		"GET /café":                         "beyond ASCII",
		"GET /%2561dmin/":                   "escaped twice",
		"GET /%zz":                          "malformed escape",
		"GET /%C0%AF":                       "not UTF-8",
		"GET admin":                         "does not start with a slash",
		"OPTIONS *":                         "does not start with a slash",
		"delete /":                          "no HTTP method",
		"POST /?a=1&%5Fmethod=DELETE":       "_method",
		"POST /?.method%00x=DELETE":         "_method",
		"GET http://a,b/":                   "no host name",
		"GET http://a@b/":                   "no host name",
		"GET http://b../":                   "no host name",
		"GET http://:80/":                   "no host name",
		"GET /" + strings.Repeat("a", 9000): "the limit is 8192",
	} {
		if got := describe(table, request); !strings.Contains(got, want) {
			t.Errorf("%.100s: got %q, want %q", request, got, want)
		}
	}
	if got := describe(gateway.Empty, "GET /"); got != "NO_MATCH: no route matches the request" {
		t.Errorf("without routes, got %q", got)
	}
}

func TestRoutesThatDifferByCaseOrSlashKeepTheirOwnRequests(t *testing.T) {
	t.Parallel()
	table := gateway.Empty.Apply([]catalog.Change{put(typed(0, "/docs")), put(typed(1, "/docs/{$}")), put(typed(2, "/Docs"))})
	for number, path := range []string{"/docs", "/docs/", "/Docs"} {
		if got, want := describe(table, "GET "+path), fmt.Sprintf("read guard r%d [] map[]", number); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

// Many routers serve DELETE /p/7/ as DELETE /p/7.
func TestFinalSlashDoesNotReachAWiderRoute(t *testing.T) {
	t.Parallel()
	const refused, wide = "a final slash do not count", "read guard r0"
	for _, test := range []struct{ wide, narrow, request, want string }{
		{"/p/{p}/", "DELETE /p/{p}", "DELETE /p/7/", refused},
		{"/p/{p}/{rest...}", "/p/{p}", "DELETE /p/7/", refused},
		{"/p/{p}/{$}", "DELETE /p/{p}", "DELETE /p/7/", refused},
		{"/p/{p}", "DELETE /p/{p}/{$}", "DELETE /p/7", refused},
		{"/p/", "DELETE /P/", "DELETE /p/7", refused},
		{"/p/{p}/", "DELETE /p/{p}", "GET /p/7/", wide},
		{"/p/{p}/", "DELETE /p/{p}", "DELETE /p/7/a", wide},
		{"/p", "GET /p/", "GET /p", wide},
		{"/p/", "/{user}", "GET /p/", wide},
	} {
		table := gateway.Empty.Apply([]catalog.Change{put(typed(0, test.wide)), put(typed(1, test.narrow))})
		if got := describe(table, test.request); !strings.Contains(got, test.want) {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}

func TestMistakesAreRefused(t *testing.T) {
	t.Parallel()
	const typed = `name: a, match: "/{id}", resource_type: t, action: read, `
	for route, want := range map[string]string{
		`match: /, public: true`:                                   "no route's name",
		`name: a, public: true`:                                    "is not [METHOD ][HOST]/PATH",
		`name: a, match: "https://a.com/", public: true`:           "is not [METHOD ][HOST]/PATH",
		`name: a, match: get /, public: true`:                      "no HTTP method in capitals",
		`name: a, match: "a.com:80/", public: true`:                "has a port",
		`name: a, match: "*.a.com/", public: true`:                 "no host name",
		`name: a, match: "/users/:id", public: true`:               `":id" is no variable`,
		`name: a, match: "/files/*", public: true`:                 `"*" is no variable`,
		`name: a, match: "/{a...}/b", public: true`:                "is no variable",
		`name: a, match: "/{a}.json", public: true`:                "is no variable",
		`name: a, match: "/{a}/{a}", public: true`:                 "there twice",
		`name: a, match: "/a/../b", public: true`:                  "always refused",
		`name: a, match: "/a?b=c", public: true`:                   "always refused",
		`name: a, match: /$API_PREFIX/, object: "a:b", action: c`:  "never filled in",
		`name: a, match: /`:                                        "this has none",
		`name: a, match: /, public: true, object: "a:b"`:           "this has object and public",
		`name: a, match: /, public: true, action: read`:            "a public route has no action",
		`name: a, match: /, object: "a:b"`:                         "has no action",
		`name: a, match: /, object: "a:b", action: "*"`:            "is not one action",
		`name: a, match: /, object: "a:*", action: c`:              "cannot name a list",
		`name: a, match: /, object: "a:b", action: c, rule_set: d`: "go with resource_type",
		`name: a, match: "/{o}", object: "{o}", action: c`:         "lets the caller choose the object's type",
		`name: a, match: "/{t}", resource_type: "{t}", action: c`:  "is not one resource type",
		typed + `dimensions: {id: "{ident}"}`:                      "no variable {ident}; use one of {id}",
		typed + `dimensions: {id: "*"}`:                            "wildcard",
		typed + `dimensions: {id: ""}`:                             "is empty",
		typed + `dimensions: {"a=b": c}`:                           "no dimension's name",
		typed + `rule_set: Docs`:                                   "Docs",

		`name: a, match: "/{x}/", public: true}` + "\n    - {" + `name: b, match: "/{y}/{z...}", public: true`: `already belongs to gateway.route "a"`,
	} {
		if _, err := load(route); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", route, err, want)
		}
	}
}
