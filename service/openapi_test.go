package service_test

import (
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/schemas"
	"github.com/postern-authz/postern/service"
)

// loadClosedOpenAPI closes each object to further members. The document leaves them
// open for later releases, but what this one sends must all be described.
var loadClosedOpenAPI = sync.OnceValues(func() (*openapi3.T, error) {
	document, err := openapi3.NewLoader().LoadFromData([]byte(schemas.OpenAPI))
	if err != nil {
		return nil, err
	}
	var closeObject func(*openapi3.Schema)
	closeObject = func(schema *openapi3.Schema) {
		// In OpenAPI 3.0.3 an empty schema takes null too, but this validator must be told.
		schema.Nullable = schema.IsEmpty()
		if schema.Items != nil {
			closeObject(schema.Items.Value)
		}
		if schema.Type.Is("object") && schema.AdditionalProperties == (openapi3.AdditionalProperties{}) {
			schema.AdditionalProperties.Has = new(false)
			for _, property := range schema.Properties {
				closeObject(property.Value)
			}
		}
	}
	for _, schema := range document.Components.Schemas {
		closeObject(schema.Value)
	}
	return document, nil
})

func closedOpenAPI(t *testing.T) *openapi3.T {
	t.Helper()
	document, err := loadClosedOpenAPI()
	if err != nil {
		t.Fatal(err)
	}
	return document
}

// authzenBase matches the bases that the document has as variables.
var authzenBase = regexp.MustCompile(`^(/\.well-known/authzen-configuration)?/(guard|abac|iam|relations|apps/[^/]+(?:/[^/]+)??|rules/[^/]+)(/access/|$)`)

// describedPath returns the document's name for a path, or for the path of a pattern.
func describedPath(path string) string {
	path, _, _ = strings.Cut(path, "?")
	if strings.HasPrefix(path, "/gateway/envoy/") {
		return "/gateway/envoy/{path}"
	}
	match := authzenBase.FindStringSubmatch(path)
	if match == nil {
		return path
	}
	base := "{model}"
	if strings.HasPrefix(match[2], "apps/") {
		base = "apps/{tenant}" + strings.Repeat("/{application}", strings.Count(match[2], "/")-1)
	} else if strings.HasPrefix(match[2], "rules/") {
		base = "rules/{rule_set}"
	}
	return match[1] + "/" + base + match[3] + path[len(match[0]):]
}

// wantDescribed fails unless the document describes a reply. The golden scripts call it too.
func wantDescribed(t *testing.T, method, path string, reply testkit.Reply) {
	t.Helper()
	document := closedOpenAPI(t)
	item := document.Paths.Value(describedPath(path))
	if item == nil || item.GetOperation(method) == nil {
		if reply.Status != http.StatusNotFound && reply.Status != http.StatusMethodNotAllowed {
			t.Errorf("%s %s is not described, but answered %d", method, path, reply.Status)
		}
		return
	}
	err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{
			Request: &http.Request{Method: method}, Route: &routers.Route{Spec: document, Operation: item.GetOperation(method)},
		},
		Status: reply.Status, Header: reply.Header, Body: io.NopCloser(strings.NewReader(reply.Body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	})
	if err != nil {
		t.Errorf("%s %s: the reply %d %.300s is not as described: %.500v", method, path, reply.Status, reply.Body, err)
	}
}

// methodAt returns nil unless the path is that of an RPC in proto/.
func methodAt(path string) protoreflect.MethodDescriptor {
	found, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(strings.ReplaceAll(path[1:], "/", ".")))
	method, _ := found.(protoreflect.MethodDescriptor)
	if method == nil || strings.HasPrefix(path, "/grpc.") {
		return nil
	}
	return method
}

func TestOpenAPIIsValid(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil)
	reply := testkit.Fetch(t, server.Client, http.MethodGet, server.URL+"/openapi.json", "")
	document, err := openapi3.NewLoader().LoadFromData([]byte(reply.Body))
	if err != nil {
		t.Fatal(err)
	}
	if err := document.Validate(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestOpenAPIHasEveryRouteButStreamsAndPages(t *testing.T) {
	t.Parallel()
	// These have no pattern of their own. The tests of replies show that they are served.
	served := map[string]bool{
		"POST /grpc.health.v1.Health/Check": true, "GET /gateway/nginx": true, "GET /gateway/forward": true, "GET /gateway/envoy/{path}": true,
	}
	for _, pattern := range servertest.Start(t, nil).Patterns() {
		method, path, plain := strings.Cut(pattern, " ")
		if !plain {
			method, path = http.MethodPost, pattern
		}
		rpc := methodAt(path)
		isStream := rpc != nil && rpc.IsStreamingClient()
		isService := !plain && strings.Contains(path, ".") && strings.HasSuffix(path, "/")
		if !isStream && !isService && !strings.HasPrefix(path, "/console") {
			served[method+" "+describedPath(path)] = true
		}
	}
	for path, item := range closedOpenAPI(t).Paths.Map() {
		for method := range item.Operations() {
			if !served[method+" "+path] {
				t.Errorf("%s %s is described, but not served", method, path)
			}
			delete(served, method+" "+path)
		}
	}
	for _, route := range slices.Sorted(maps.Keys(served)) {
		t.Errorf("%s is served, but not described; a route that is no RPC goes in tools/protoc-gen-openapi/routes.yaml", route)
	}
}

func TestOpenAPIDescribesTheRepliesOfEveryRoute(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)), func(config *service.Config) { config.DefaultTenant = "acme" })
	server.Apply(t, bundle)
	variables := strings.NewReplacer("{model}", "relations", "{tenant}", "acme", "{application}", "wiki", "{rule_set}", "notes")
	rightless, admin, filled := server.As(t), server.As(t, "admin"), 0
	for path, item := range closedOpenAPI(t).Paths.Map() {
		if strings.HasPrefix(path, "/gateway/") {
			continue // They take other tokens, and have a test of their own.
		}
		for method, operation := range item.Operations() {
			call := func(client *http.Client) testkit.Reply {
				body := map[string]string{http.MethodPost: "{}"}[method]
				reply := testkit.Fetch(t, client, method, server.URL+variables.Replace(path), body)
				wantDescribed(t, method, path, reply)
				return reply
			}
			isPublic := operation.Security != nil && len(*operation.Security) == 0
			if status := call(server.Client).Status; (status != http.StatusUnauthorized) != isPublic {
				t.Errorf("%s %s: without a token got %d, but public is %v", method, path, status, isPublic)
			}
			call(rightless)
			if path == "/api/v1/events/stream" {
				continue // It never ends.
			}
			if reply := call(admin); reply.Status == http.StatusOK && len(reply.Body) > len("{}") {
				filled++
			}
		}
	}
	if filled < 20 {
		t.Errorf("only %d replies had any content", filled)
	}
}

func TestOpenAPIDescribesTheGateways(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{
		"rules.csv":   "p, role:staff, page, read, *, allow",
		"routes.yaml": "gateway: {routes: [{name: page, match: GET /page, resource_type: page, action: read}]}",
	}, gatewaytest.WithAudience)
	original := map[string]string{"Method": http.MethodGet, "Host": "app.test", "Uri": "/page"}
	for _, path := range []string{"/gateway/nginx", "/gateway/forward", "/gateway/envoy/page"} {
		client := server.Client
		for _, parameter := range closedOpenAPI(t).Paths.Value(describedPath(path)).Get.Parameters {
			if name := parameter.Value.Name; parameter.Value.In == openapi3.ParameterInHeader {
				client = testkit.WithHeader(client, name, original[name[strings.LastIndex(name, "-")+1:]])
			}
		}
		for status, authorization := range map[int]string{
			http.StatusOK: gatewaytest.Bearer(t, server, "alice", "staff"), http.StatusForbidden: gatewaytest.Bearer(t, server, "bob"), http.StatusUnauthorized: "",
		} {
			reply := testkit.Fetch(t, testkit.WithHeader(client, "Authorization", authorization), http.MethodGet, server.URL+path, "")
			if reply.Status != status {
				t.Errorf("%s: got %d, want %d", path, reply.Status, status)
			}
			wantDescribed(t, http.MethodGet, path, reply)
		}
	}
}
