package guard_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// This file has what only Connect servers have.

func TestGuardStopsInflatingAtTheHandlersLimit(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t, interceptor.WithMaxMessageBytes(messageLimit))
	token, large := f.issuer.Token(t, "alice", "admin"), &request{Namespace: strings.Repeat("a", 64*messageLimit)}
	_, err := f.with(token, connect.WithSendGzip()).Ping(t.Context(), large)
	if connect.CodeOf(err) != connect.CodeResourceExhausted || !strings.Contains(err.Error(), "not inflated any further") {
		t.Errorf("got %v", err)
	}

	_, generous := probev1connect.NewProbeHandler(f.probe, f.guard.HandlerOption(), connect.WithReadMaxBytes(128*messageLimit))
	f.server = testkit.Serve(t, generous)
	_, err = f.with(token, connect.WithSendGzip()).Ping(t.Context(), large)
	wantCode(t, err, 0)
}

func TestAnOversizeBodyIsNotReadToItsEnd(t *testing.T) {
	t.Parallel()
	conformOverConnect(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t, interceptor.WithMaxMessageBytes(messageLimit))
		plain := make([]byte, 64*messageLimit)
		enveloped := append(binary.BigEndian.AppendUint32([]byte{0}, 64*messageLimit), plain...)
		for _, test := range []struct {
			contentType, procedure string
			body                   []byte
		}{
			{"application/proto", probev1connect.ProbePingProcedure, plain},
			{"application/grpc-web", probev1connect.ProbePingProcedure, enveloped},
			{"application/grpc", probev1connect.ProbePingProcedure, enveloped},
			{"application/connect+proto", probev1connect.ProbeWatchProcedure, enveloped},
			{"application/connect+proto", probev1connect.ProbeChatProcedure, append(make([]byte, 5), enveloped...)},
		} {
			for _, length := range []int64{-1, int64(len(test.body))} {
				body, recorder := bytes.NewReader(test.body), httptest.NewRecorder()
				call := httptest.NewRequestWithContext(t.Context(), http.MethodPost, test.procedure, io.NopCloser(body))
				call.ContentLength, call.ProtoMajor = length, 2
				call.Header.Set("Content-Type", test.contentType)
				call.Header.Set("Authorization", "Bearer "+f.issuer.Token(t, "alice", "admin"))
				f.server.Config.Handler.ServeHTTP(recorder, call)
				reply := fmt.Sprint(recorder.Header(), recorder.Body)
				read := len(test.body) - body.Len()
				if read > 2*messageLimit+1 || !strings.Contains(reply, "configured max 4096") {
					t.Errorf("%s as %s: read %d bytes, and replied %q", test.procedure, test.contentType, read, reply)
				}
			}
		}
	})
}

func TestCompressionThatIsSetAfterTheGuardsOptionHolds(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	_, handler := probev1connect.NewProbeHandler(f.probe, f.guard.HandlerOption(), connect.WithCompression("gzip", nil, nil))
	f.server = testkit.Serve(t, handler)
	_, err := f.with(f.issuer.Token(t, "alice", "admin"), connect.WithSendGzip()).Ping(t.Context(), &request{Namespace: "hr"})
	wantCode(t, err, connect.CodeUnimplemented)
}

func TestEveryProtocol(t *testing.T) {
	t.Parallel()
	conformOverConnect(t, func(t *testing.T, on transport) {
		for name, protocol := range map[string]connect.ClientOption{
			"connect": connect.WithProtoJSON(), "get": connect.WithHTTPGet(), "grpc": connect.WithGRPC(), "grpc-web": connect.WithGRPCWeb(),
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				f := on.newFixture(t, rules).start(t)
				client := f.with(f.issuer.Token(t, "alice", "hr"), protocol)
				_, err := client.GetThing(t.Context(), &request{Namespace: "hr"})
				wantCode(t, err, 0)
				_, err = client.GetThing(t.Context(), &request{Namespace: "finance"})
				wantCode(t, err, denied)
				f.wantDecisionID(t, err)
				_, err = f.with("", protocol).GetThing(t.Context(), &request{Namespace: "hr"})
				wantCode(t, err, connect.CodeUnauthenticated)
				if runs, records := f.probe.runs.Load(), len(f.trail.All()); runs != 1 || records != 3 {
					t.Errorf("the handler ran %d times and left %d records, want 1 and 3", runs, records)
				}
			})
		}
	})
}

func TestStatusAndChallengeOfABadToken(t *testing.T) {
	t.Parallel()
	conformOverConnect(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		expired, err := f.issuer.Mint(devissuer.Token{Subject: "alice", Roles: []string{"admin"}, Lifetime: -time.Hour})
		if err != nil {
			t.Fatal(err)
		}
		for _, test := range []struct {
			token, want, challenge string
			status                 int
		}{
			{"", "no token", "Bearer", http.StatusUnauthorized},
			{expired, "expired", `Bearer error="invalid_token"`, http.StatusUnauthorized},
			{issuertest.Start(t).Token(t, "alice", "admin"), "issuer", `Bearer error="invalid_token"`, http.StatusUnauthorized},
			{strings.Repeat("a", 65<<10), "resource_exhausted", "", http.StatusTooManyRequests},
			{f.issuer.Token(t, "alice"), "unmarshal", "", http.StatusBadRequest},
		} {
			got := testkit.Fetch(t, testkit.WithToken(f.server.Client(), test.token), http.MethodPost, f.server.URL+probev1connect.ProbeGetThingProcedure, "{not json")
			if got.Status != test.status || !strings.Contains(got.Body, test.want) || got.Header.Get("WWW-Authenticate") != test.challenge {
				t.Errorf("want %d %q, got %+v", test.status, test.want, got)
			}
		}
		for _, record := range f.trail.All() {
			if record.Decision.Code != decision.InvalidSubject || strings.Contains(record.Decision.Detail, expired) {
				t.Errorf("got record %+v", record)
			}
		}
	})
}
