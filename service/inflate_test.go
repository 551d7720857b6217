package service_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const messageLimit = 64 << 10

func startLimited(t *testing.T) *servertest.Server {
	t.Helper()
	return servertest.Start(t, files, func(config *service.Config) { config.Limits.MessageBytes, config.DefaultTenant = messageLimit, "acme" })
}

// gzipBomb is within the limit, and inflates to 64 times that.
func gzipBomb(t *testing.T) []byte {
	t.Helper()
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err := writer.Write(make([]byte, 64*messageLimit))
	if err := errors.Join(err, writer.Close()); err != nil || packed.Len() > messageLimit {
		t.Fatalf("got %d bytes: %v", packed.Len(), err)
	}
	return packed.Bytes()
}

// fixedCompressor is a compressor that puts out its own bytes, whatever it is given.
type fixedCompressor struct {
	packed []byte
	out    io.Writer
}

func (s *fixedCompressor) Write(data []byte) (int, error) { return len(data), nil }
func (s *fixedCompressor) Reset(out io.Writer)            { s.out = out }

func (s *fixedCompressor) Close() error {
	_, err := s.out.Write(s.packed)
	return err
}

func TestInflationStopsAtTheLimit(t *testing.T) {
	t.Parallel()
	server, packed := startLimited(t), gzipBomb(t)
	sendBomb := connect.WithClientOptions(connect.WithSendGzip(), connect.WithAcceptCompression("gzip",
		func() connect.Decompressor { return new(gzip.Reader) }, func() connect.Compressor { return &fixedCompressor{packed: packed} }))
	admin := server.As(t, "admin")
	for name, test := range map[string]struct {
		client    *http.Client
		procedure string
		streams   bool
	}{
		"unary":         {client: admin, procedure: authorizationv2connect.AuthorizationServiceGetDecisionProcedure},
		"public":        {client: server.Client, procedure: "/grpc.health.v1.Health/Check"},
		"OpenTDF":       {client: admin, procedure: "/policy.namespaces.NamespaceService/ListNamespaces"},
		"server stream": {client: admin, procedure: posternv1connect.PolicyServiceExportProcedure, streams: true},
		"client stream": {client: admin, procedure: posternv1connect.PolicyServiceApplyStreamProcedure, streams: true},
		"both ways":     {client: admin, procedure: "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", streams: true},
	} {
		for protocolName, protocol := range protocols {
			t.Run(name+" over "+protocolName, func(t *testing.T) {
				t.Parallel()
				client := connect.NewClient[emptypb.Empty, emptypb.Empty](test.client, server.URL+test.procedure, protocol, sendBomb)
				// Had the server inflated it all, it would tell the size instead.
				servertest.WantError(t, callOnce(t.Context(), client, test.streams), connect.CodeResourceExhausted,
					"max 65536 - unable to determine message size: it was not inflated any further")
			})
		}
	}
}

func TestACompressedMessageMayReachTheLimit(t *testing.T) {
	t.Parallel()
	server := startLimited(t)
	request := single(t, chain(user("alice")), "read", values(engineering))
	for _, protocol := range protocols {
		client := authorizationv2connect.NewAuthorizationServiceClient(server.As(t, "standard"), server.URL, protocol, connect.WithSendGzip())
		for _, size := range []int{messageLimit, messageLimit + 1, messageLimit} {
			request.Resource.EphemeralId = strings.Repeat("a", size)
			request.Resource.EphemeralId = strings.Repeat("a", 2*size-proto.Size(request))
			if _, err := client.GetDecision(t.Context(), request); size > messageLimit {
				servertest.WantError(t, err, connect.CodeResourceExhausted, "65536")
			} else if err != nil {
				t.Error(err)
			}
		}
	}
}

func TestPlainRoutesInflateNothing(t *testing.T) {
	t.Parallel()
	server, packed, tried := startLimited(t), string(gzipBomb(t)), 0
	client := testkit.WithHeader(server.As(t, "admin"), "Content-Encoding", "gzip")
	for _, pattern := range server.Patterns() {
		if path, ok := strings.CutPrefix(strings.Replace(pattern, "{tenant}", "acme", 1), "POST "); ok {
			tried++
			if got := testkit.Fetch(t, client, http.MethodPost, server.URL+path, packed); got.Status != http.StatusBadRequest || !strings.Contains(got.Body, "send it uncompressed") {
				t.Errorf("%s: got %d %s", path, got.Status, got.Body)
			}
		}
	}
	if tried == 0 {
		t.Error("no route takes a body")
	}
}
