package service_test

import (
	"context"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"connectrpc.com/grpcreflect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

// public is all that answers without a token. SECURITY.md has the same list.
var public = []string{
	"/grpc.health.v1.Health/Check",
	"/grpc.health.v1.Health/Watch",
	"/wellknownconfiguration.WellKnownService/GetWellKnownConfiguration",
	"GET /healthz",
	"GET /openapi.json",
	"GET /console",
	"GET /console/",
	"GET /.well-known/opentdf-configuration",
	"GET /.well-known/authzen-configuration",
	"GET /.well-known/authzen-configuration/guard",
	"GET /.well-known/authzen-configuration/abac",
	"GET /.well-known/authzen-configuration/iam",
	"GET /.well-known/authzen-configuration/relations",
	"GET /.well-known/authzen-configuration/apps/{tenant}",
	"GET /.well-known/authzen-configuration/apps/{tenant}/{application}",
	"GET /.well-known/authzen-configuration/rules/{rule_set}",
}

// unserved is described by reflection, but has no handler.
const unserved = "/grpc.health.v1.Health/List"

var protocols = map[string]connect.ClientOption{"Connect": connect.WithClientOptions(), "gRPC": connect.WithGRPC(), "gRPC-Web": connect.WithGRPCWeb()}

// outcome is how far a call got.
type outcome string

const (
	unauthenticated outcome = "unauthenticated"
	denied          outcome = "denied"
	admitted        outcome = "admitted"
	absent          outcome = "absent"
)

// emptyCall makes an empty call in one way.
type emptyCall func(t *testing.T, client *http.Client) outcome

func TestEveryRouteRefusesUnauthorizedCallersUnlessItIsPublic(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)), func(config *service.Config) { config.DefaultTenant = "acme" })
	routes := routesOf(t, server)
	for _, name := range public {
		if routes[name] == nil {
			t.Errorf("%s is listed as public, but is not served", name)
		}
	}
	rightless, admin := server.As(t), server.As(t, "admin")
	for name, calls := range routes {
		// The administrator shows that it is the caller who is refused, and not the empty request.
		want := []outcome{unauthenticated, denied, admitted}
		if slices.Contains(public, name) {
			want = []outcome{admitted, admitted, admitted}
		} else if name == unserved {
			want = []outcome{absent, absent, absent}
		}
		for way, emptyCall := range calls {
			if got := []outcome{emptyCall(t, server.Client), emptyCall(t, rightless), emptyCall(t, admin)}; !slices.Equal(got, want) {
				t.Errorf("%s over %s: with no token, no rights and all rights got %v, want %v", name, way, got, want)
			}
		}
	}
	t.Logf("tried %d routes and methods", len(routes))
}

// routesOf returns the ways to call all that the server has mounted. A pattern
// without an HTTP method must be an RPC or a service that reflection can describe.
func routesOf(t *testing.T, server *servertest.Server) map[string]map[string]emptyCall {
	t.Helper()
	reflection := grpcreflect.NewClient(server.As(t, "admin"), server.URL, connect.WithGRPC()).NewStream(t.Context())
	defer reflection.Close()
	routes := map[string]map[string]emptyCall{}
	for _, pattern := range server.Patterns() {
		if method, path, plain := strings.Cut(pattern, " "); plain {
			path = regexp.MustCompile(`\{\w+}`).ReplaceAllString(path, "acme")
			routes[pattern] = map[string]emptyCall{"HTTP": emptyHTTPCall(method, server.URL+path)}
			continue
		}
		name, _, _ := strings.Cut(pattern[1:], "/")
		files, err := reflection.FileContainingSymbol(protoreflect.FullName(name))
		if err != nil {
			t.Fatalf("%s has no HTTP method, and is no service: %v", pattern, err)
		}
		for _, described := range files[0].GetService() {
			for _, method := range described.GetMethod() {
				procedure := "/" + files[0].GetPackage() + "." + described.GetName() + "/" + method.GetName()
				routes[procedure] = emptyRPCs(server.URL+procedure, method)
			}
		}
		if !strings.HasSuffix(pattern, "/") && routes[pattern] == nil {
			t.Errorf("%s is no method of its service", pattern)
		}
	}
	return routes
}

func emptyHTTPCall(method, url string) emptyCall {
	return func(t *testing.T, client *http.Client) outcome {
		t.Helper()
		body := map[string]string{http.MethodPost: "{}"}[method]
		request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
		if err != nil {
			t.Fatal(err)
		}
		request.Header.Set("Content-Type", "application/json")
		response, err := client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close() // It may never end.
		switch response.StatusCode {
		case http.StatusUnauthorized:
			return unauthenticated
		case http.StatusForbidden:
			return denied
		case http.StatusOK, http.StatusBadRequest, http.StatusNotImplemented:
			return admitted
		default:
			return outcome(response.Status)
		}
	}
}

func emptyRPCs(url string, method *descriptorpb.MethodDescriptorProto) map[string]emptyCall {
	calls := map[string]emptyCall{}
	for name, protocol := range protocols {
		calls[name] = func(t *testing.T, client *http.Client) outcome {
			t.Helper()
			caller := connect.NewClient[emptypb.Empty, emptypb.Empty](client, url, protocol)
			switch err := callOnce(t.Context(), caller, method.GetClientStreaming() || method.GetServerStreaming()); {
			case connect.CodeOf(err) == connect.CodeUnimplemented && !connect.IsWireError(err):
				return absent
			case err != nil && !connect.IsWireError(err):
				return outcome(err.Error())
			case connect.CodeOf(err) == connect.CodeUnauthenticated:
				return unauthenticated
			case connect.CodeOf(err) == connect.CodePermissionDenied:
				return denied
			default:
				return admitted
			}
		}
	}
	if method.GetOptions().GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS {
		calls["GET"] = emptyHTTPCall(http.MethodGet, url+"?encoding=json&message=%7B%7D")
	}
	return calls
}

// callOnce sends an empty message, and waits for the first reply.
func callOnce(ctx context.Context, client *connect.Client[emptypb.Empty, emptypb.Empty], streams bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if !streams {
		_, err := client.CallUnary(ctx, connect.NewRequest(new(emptypb.Empty)))
		return err
	}
	stream, err := client.CallServerStream(ctx, connect.NewRequest(new(emptypb.Empty)))
	if err != nil {
		return err
	}
	stream.Receive()
	return stream.Err()
}
