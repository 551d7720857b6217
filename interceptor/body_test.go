package interceptor_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const messageLimit = 4 << 10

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
	f := newFixture(t, rules).start(t, interceptor.WithMaxMessageBytes(messageLimit))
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
			f.guard.LimitBody(f.mux).ServeHTTP(recorder, call)
			reply := fmt.Sprint(recorder.Header(), recorder.Body)
			read := len(test.body) - body.Len()
			if read > 2*messageLimit+1 || !strings.Contains(reply, "configured max 4096") {
				t.Errorf("%s as %s: read %d bytes, and replied %q", test.procedure, test.contentType, read, reply)
			}
		}
	}
}

func TestAStreamMayBeLongerThanTheLimitOfAMessage(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t, interceptor.WithMaxMessageBytes(messageLimit))
	f.server = testkit.Serve(t, f.guard.LimitBody(f.mux))
	stream, err := f.as(t, "admin").Upload(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for range 10 {
		wantCode(t, stream.Send(&request{Namespace: strings.Repeat("a", messageLimit/2)}), 0)
	}
	got, err := stream.CloseAndReceive()
	if len(got.GetValues()) != 10 {
		t.Errorf("got %d messages through: %v", len(got.GetValues()), err)
	}
}

func TestCompressionThatIsSetAfterTheGuardsOptionHolds(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	_, handler := probev1connect.NewProbeHandler(f.probe, f.guard.HandlerOption(), connect.WithCompression("gzip", nil, nil))
	f.server = testkit.Serve(t, handler)
	_, err := f.with(f.issuer.Token(t, "alice", "admin"), connect.WithSendGzip()).Ping(t.Context(), &request{Namespace: "hr"})
	wantCode(t, err, connect.CodeUnimplemented)
}
