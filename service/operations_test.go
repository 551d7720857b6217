package service_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// watchHealth returns a function that waits for the next status, as gRPC's own client gets it.
func watchHealth(t *testing.T, server *servertest.Server, name string) func() string {
	t.Helper()
	conn, err := grpc.NewClient(server.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	stream, err := grpc_health_v1.NewHealthClient(conn).Watch(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: name})
	if err != nil {
		t.Fatal(err)
	}
	return func() string {
		response, err := stream.Recv()
		if err != nil {
			return err.Error()
		}
		return response.GetStatus().String()
	}
}

func TestShutdownDelayServesWhileUnready(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, func(config *service.Config) { config.ShutdownDelay = time.Hour })
	testkit.Eventually(t, "the server is ready", func() bool { return server.Ready() == nil })
	next := watchHealth(t, server, "")
	if ready, unknown := next(), watchHealth(t, server, "nope")(); ready != "SERVING" || unknown != "SERVICE_UNKNOWN" {
		t.Errorf("the server is %s, and an unknown service %s", ready, unknown)
	}

	var stopped sync.WaitGroup
	stopped.Go(func() { _ = server.Stop() }) // The clean-up checks its result.
	defer stopped.Wait()
	defer server.Close() // This ends the delay.
	if got := next(); got != "NOT_SERVING" {
		t.Errorf("during the delay, the server is %s", got)
	}
	if got := watchHealth(t, server, "liveness")(); got != "SERVING" {
		t.Errorf("on a new connection, liveness is %s", got)
	}
	permits(t, v2(t, server, "standard"))
}

func TestEveryRefusedTokenIsCountedByTheTimeTheServerCloses(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	const refusals = 300
	for range refusals {
		if got := testkit.Fetch(t, server.Client, http.MethodPost, server.URL+"/v1/authorize", "{}"); got.Status != http.StatusUnauthorized {
			t.Fatalf("got %+v", got)
		}
	}
	permits(t, v2(t, server, "standard"))
	server.Close()
	var lines, counted uint64
	for _, record := range server.Trail.All() {
		if record.Subject.Principal == "" {
			lines++
			counted += max(record.Count, 1)
		}
	}
	if counted != refusals || lines >= refusals {
		t.Errorf("%d records count %d refusals", lines, counted)
	}
}

func TestAnOversizePlainMessageIsNotReadToItsEnd(t *testing.T) {
	t.Parallel()
	server := startLimited(t)
	for _, procedure := range []string{"/grpc.health.v1.Health/Check", authorizationv2connect.AuthorizationServiceGetDecisionProcedure} {
		for _, protocol := range protocols {
			client := connect.NewClient[wrapperspb.BytesValue, wrapperspb.BytesValue](server.As(t, "admin"), server.URL+procedure, protocol)
			_, err := client.CallUnary(t.Context(), connect.NewRequest(wrapperspb.Bytes(make([]byte, 16*messageLimit))))
			// Had the server read it all, it would tell the size instead.
			servertest.WantError(t, err, connect.CodeResourceExhausted, "max 65536 - unable to determine message size")
		}
	}
}

func TestANaNInABinaryRequestLeavesTheAuditLogValid(t *testing.T) {
	t.Parallel()
	var out bytes.Buffer
	writer := audit.NewWriter(&out)
	server := servertest.Start(t, files, func(config *service.Config) { config.Audit, config.AuditInputs = writer, true })
	request := multi(t, chain(user("alice")), "read", handbook, values(engineering))
	request.Context = &structpb.Struct{Fields: map[string]*structpb.Value{"a": structpb.NewNumberValue(math.NaN())}}
	_, err := v2(t, server, "standard").GetDecisionMultiResource(t.Context(), request)
	if err := errors.Join(err, writer.Close()); err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(out.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
	// Without their context, neither answer may be replayed.
	report := replayUnder(t, candidateFiles, out.Bytes())
	if skipped := report.Skipped["the record is incomplete: long text was cut"]; skipped == nil || skipped.Count != 2 {
		t.Errorf("got %+v from\n%s", report, &out)
	}
}
