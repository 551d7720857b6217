package gateways_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
	extauthzv1 "github.com/postern-authz/postern/service/internal/gateways/gen/extauthz/v1"
)

const checkProcedure = "/envoy.service.auth.v3.Authorization/Check"

func checkRequest(method, host, target string, header http.Header) *extauthzv1.CheckRequest {
	asked := &extauthzv1.HttpRequest{Method: []byte(method), Host: []byte(host), Path: []byte(target)}
	for name, values := range header {
		for _, value := range values {
			asked.Headers = append(asked.Headers, &extauthzv1.Header{Key: []byte(strings.ToLower(name)), Value: []byte(value)})
		}
	}
	return &extauthzv1.CheckRequest{Attributes: &extauthzv1.CheckRequest_Attributes{Request: &extauthzv1.CheckRequest_Request{Http: asked}}}
}

func envelope(message []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message))), message...) //nolint:gosec // It is small.
}

// checkBody posts any bytes as a gRPC call. It returns the status that Envoy would give, or 500 for a failure.
func checkBody(server http.Handler, body []byte) int {
	request := httptest.NewRequest(http.MethodPost, checkProcedure, bytes.NewReader(body)) //nolint:noctx // It is served in place.
	request.Header.Set("Content-Type", "application/grpc")
	reply, response := httptest.NewRecorder(), new(extauthzv1.CheckResponse)
	server.ServeHTTP(reply, request)
	switch {
	case reply.Result().Trailer.Get("Grpc-Status") != "0", proto.Unmarshal(reply.Body.Bytes()[5:], response) != nil:
		return http.StatusInternalServerError
	case response.GetStatus().GetCode() == 0:
		return http.StatusOK
	default:
		return int(response.GetDeniedResponse().GetStatus().GetCode())
	}
}

// askEveryDoor returns the status that each gives.
func askEveryDoor(server http.Handler, method, host, target string, header http.Header) []int {
	message, _ := proto.Marshal(checkRequest(method, host, target, header))
	statuses := []int{checkBody(server, envelope(message))}
	serve := func(address *url.URL, prefix string) {
		request := &http.Request{Method: method, Host: host, URL: address, Header: header.Clone()}
		request.Header[prefix+"Method"], request.Header[prefix+"Host"], request.Header[prefix+"Uri"] = []string{method}, []string{host}, []string{target}
		reply := httptest.NewRecorder()
		server.ServeHTTP(reply, request)
		statuses = append(statuses, reply.Code)
	}
	serve(&url.URL{Path: "/gateway/nginx"}, "X-Original-")
	serve(&url.URL{Path: "/gateway/forward"}, "X-Forwarded-")
	if address, err := url.ParseRequestURI("/gateway/envoy" + target); err == nil { // Otherwise net/http answers 400.
		serve(address, "X-Unread-")
	}
	return statuses
}

func TestDoorsAgreeAndNeverFail(t *testing.T) {
	t.Parallel()
	panics := func(config *service.Config) {
		config.Audit = audit.SinkFunc(func(_ context.Context, records []audit.Record) error {
			if records[0].Count == 0 { // A summary is written outside any request.
				panic("broken")
			}
			return nil
		})
	}
	healthy, broken := servertest.Start(t, files, gatewaytest.WithAudience), servertest.Start(t, files, gatewaytest.WithAudience)
	broken.Trail.Break()
	for name, server := range map[string]*servertest.Server{"healthy": healthy, "broken log": broken, "panics": servertest.Start(t, files, gatewaytest.WithAudience, panics)} {
		manyRoles := make([]string, 1001)
		for i := range manyRoles {
			manyRoles[i] = "r" + strconv.Itoa(i)
		}
		good, seen := gatewaytest.Bearer(t, server, "bob", "staff"), map[int]bool{}
		tokens := []string{"", "Bearer", "Bearer " + strings.Repeat("a", 70_000), gatewaytest.Bearer(t, server, "bob", manyRoles...), good[:100]}
		rapid.Check(t, func(t *rapid.T) {
			// Most parts are sound, so that a faulty one is reached.
			draw := func(sound string, faults ...string) string {
				if rapid.IntRange(0, 5).Draw(t, "fault") < 4 {
					return sound
				}
				return rapid.OneOf(rapid.SampledFrom(faults), rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) })).Draw(t, "")
			}
			for range 5 {
				target := draw("/pages/", "/healthz?", "/pages/../", "*", "") + draw("open", "secret", "*", "%", "%2F", `"%2Fopen`, "\xff", strings.Repeat("/a", 600_000))
				header := http.Header{"Authorization": {draw(good, tokens...)}, "Dpop": {draw("", good)}, "Traceparent": {draw("", "00-")}}
				statuses := askEveryDoor(server, draw("GET", "", "get", "CONNECT"), draw("app.test", "", "[", "a:b:c"), target, header)
				for _, status := range statuses {
					// A bad token is a 403 if its record fails, and a 401 if it is only counted.
					if !slices.Contains([]int{200, 401, 403}, status) || (server == healthy && status != statuses[0]) {
						t.Fatalf("%s: got %v", name, statuses)
					}
					seen[status] = true
				}
			}
		})
		want(t, name+": anything allowed", seen[http.StatusOK], server == healthy)
	}
}

func FuzzCheck(f *testing.F) {
	server := servertest.Start(f, servertest.Files{"rules.csv": rules, "routes.yaml": strings.Replace(routes, "public: true", "object: a:b, action: c", 1)}, gatewaytest.WithAudience)
	message, _ := proto.Marshal(checkRequest("GET", "app.test", "/pages/open", http.Header{"Authorization": {"Bearer a.b.c"}}))
	for _, seed := range [][]byte{nil, envelope(nil), envelope(message), envelope(message)[:20], envelope(message[3:]), {1, 0, 0, 0, 1, 0}, {0, 255, 255, 255, 255}, {128, 0, 0, 0, 0}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if status := checkBody(server, body); status != http.StatusUnauthorized && status != http.StatusForbidden {
			t.Errorf("got %d", status)
		}
	})
}

// A token whose key is not known makes the verifier wait for the issuer, for longer than Envoy does.
func TestSlowIssuerIsADenialBeforeEnvoysDeadline(t *testing.T) {
	t.Parallel()
	slow := issuertest.Start(t)
	slow.Hang(t)
	server := servertest.Start(t, files, gatewaytest.WithAudience, func(config *service.Config) { config.Issuers[0] = slow.Config() })
	header := http.Header{"Authorization": {"Bearer " + slow.Token(t, "bob")}}
	ctx, cancel := context.WithTimeout(t.Context(), 2900*time.Millisecond)
	defer cancel()
	client := connect.NewClient[extauthzv1.CheckRequest, extauthzv1.CheckResponse](server.Client, server.URL+checkProcedure, connect.WithGRPC())
	response, err := client.CallUnary(ctx, connect.NewRequest(checkRequest("GET", "app.test", "/pages/open", header)))
	if err != nil {
		t.Fatal(err)
	}
	want(t, "the status", response.Msg.GetDeniedResponse().GetStatus().GetCode(), 403)
}
