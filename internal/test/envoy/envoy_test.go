package envoy_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
)

func headerOf(request gatewaytest.Request) http.Header {
	header := http.Header{}
	for _, line := range request.Headers {
		name, value, _ := strings.Cut(line, ": ")
		header.Add(name, value)
	}
	return header
}

func dial(t *testing.T, server *servertest.Server) authv3.AuthorizationClient {
	t.Helper()
	conn, err := grpc.NewClient("passthrough:///"+server.Address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return authv3.NewAuthorizationClient(conn)
}

// check fails on a gRPC error, and returns what Envoy would make of the reply.
func check(t *testing.T, client authv3.AuthorizationClient, request *authv3.AttributeContext_HttpRequest, header http.Header) gatewaytest.Outcome {
	t.Helper()
	response, err := client.Check(t.Context(), &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: request}}})
	must(t, err)
	must(t, response.ValidateAll())
	apply := func(header http.Header, options []*corev3.HeaderValueOption) http.Header {
		for _, option := range options {
			if option.GetAppendAction() == corev3.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD {
				header.Del(option.GetHeader().GetKey())
			}
			header.Add(option.GetHeader().GetKey(), option.GetHeader().GetValue())
		}
		return header
	}
	if response.GetStatus().GetCode() == int32(codes.OK) {
		return gatewaytest.Outcome{Status: http.StatusOK, Served: apply(header, response.GetOkResponse().GetHeaders())}
	}
	denied := response.GetDeniedResponse()
	return gatewaytest.Outcome{Status: int(denied.GetStatus().GetCode()), Header: apply(http.Header{}, denied.GetHeaders())}
}

func TestGRPC(t *testing.T) {
	t.Parallel()
	if readConfig(t, "envoy-grpc.yaml").filter.GetAllowedHeaders() != nil {
		t.Error("the example keeps headers from Postern")
	}
	for name, isRaw := range map[string]bool{"headers": false, "raw headers": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := gatewaytest.Start(t)
			client := dial(t, server)
			gatewaytest.Run(t, server, func(t *testing.T, request gatewaytest.Request) gatewaytest.Outcome {
				t.Helper()
				message := &authv3.AttributeContext_HttpRequest{
					Method: request.Method, Host: "localhost:8000", Path: strings.ToValidUTF8(request.Target, "%FF"),
					Headers: map[string]string{}, HeaderMap: new(corev3.HeaderMap),
				}
				for name, values := range headerOf(request) {
					for _, value := range values {
						message.HeaderMap.Headers = append(message.HeaderMap.Headers, &corev3.HeaderValue{Key: strings.ToLower(name), RawValue: []byte(value)})
					}
					message.Headers[strings.ToLower(name)] = strings.ToValidUTF8(strings.Join(values, ","), "!")
				}
				if isRaw {
					message.Headers = nil
				} else {
					message.HeaderMap = nil
				}
				return check(t, client, message, headerOf(request))
			})
		})
	}
}

func TestLargeAndEmptyMessagesAreDenied(t *testing.T) {
	t.Parallel()
	client := dial(t, gatewaytest.Start(t))
	for size, want := range map[int]int{1000: http.StatusOK, 3 << 19: http.StatusForbidden, 20 << 20: http.StatusForbidden} {
		request := &authv3.AttributeContext_HttpRequest{Method: http.MethodGet, Host: "localhost", Path: "/healthz", RawBody: make([]byte, size)}
		if got := check(t, client, request, http.Header{}); got.Status != want {
			t.Errorf("with a body of %d bytes, got %+v, want %d", size, got, want)
		}
	}
	if got := check(t, client, nil, http.Header{}); got.Status != http.StatusForbidden {
		t.Errorf("without a request, got %+v", got)
	}
}

func TestHTTP(t *testing.T) {
	t.Parallel()
	server, example := gatewaytest.Start(t), readConfig(t, "envoy-http.yaml")
	service := example.filter.GetHttpService()
	lists := func(list *matcherv3.ListStringMatcher, name string) bool {
		return slices.ContainsFunc(list.GetPatterns(), func(pattern *matcherv3.StringMatcher) bool {
			name, prefix, part := strings.ToLower(name), pattern.GetPrefix(), pattern.GetContains()
			return pattern.GetExact() == name || (prefix != "" && strings.HasPrefix(name, prefix)) || (part != "" && strings.Contains(name, part))
		})
	}
	gatewaytest.Run(t, server, func(t *testing.T, request gatewaytest.Request) gatewaytest.Outcome {
		t.Helper()
		asked := gatewaytest.Request{Method: request.Method, Target: service.GetPathPrefix() + request.Target}
		for _, line := range request.Headers {
			switch name, _, _ := strings.Cut(line, ": "); {
			case example.rejectsUnderscores && strings.Contains(name, "_"):
				return gatewaytest.Outcome{Status: http.StatusBadRequest}
			case name == "Authorization" || lists(example.filter.GetAllowedHeaders(), name):
				asked.Headers = append(asked.Headers, line)
			}
		}
		reply := gatewaytest.Send(t, server.Address, "localhost:8000", asked)
		if reply.Status != http.StatusOK {
			return reply
		}
		served := headerOf(request)
		for name, values := range reply.Header {
			if lists(service.GetAuthorizationResponse().GetAllowedUpstreamHeaders(), name) {
				served[name] = values
			}
		}
		return gatewaytest.Outcome{Status: http.StatusOK, Served: served}
	})
}
