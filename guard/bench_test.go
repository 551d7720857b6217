package guard_test

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

// loadedFixture has 100,000 rules and a resolver, and audits to a file.
func loadedFixture(b *testing.B, on transport) *fixture {
	b.Helper()
	var csv strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&csv, "p, role:team-%d, probe.*, read, namespace=ns-%d, allow\n", i/5, i)
	}
	f := on.newFixture(b, csv.String())
	file, err := audit.OpenFile(filepath.Join(b.TempDir(), "audit.log"))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = file.Close() })
	_ = resolver.Func(f.registry.Service(probeService), "GetThing", func(_ context.Context, in *request, authz *resolver.AuthzContext) error {
		authz.SetDimension("id", in.GetId())
		return nil
	}) // start reports a failure.
	return f.start(b, interceptor.WithAudit(file))
}

func callTogether(b *testing.B, calls int, clientFor func(call int) probev1connect.ProbeClient) {
	b.Helper()
	testkit.Together(calls, func(call int) {
		if _, err := clientFor(call).GetThing(b.Context(), &request{Namespace: "ns-35", Id: "42"}); err != nil {
			b.Error(err)
		}
	})
}

func BenchmarkGuardedThroughput(b *testing.B) {
	f := loadedFixture(b, connectV1)
	mux := http.NewServeMux()
	mux.Handle(probev1connect.NewProbeHandler(f.probe))
	open := testkit.Serve(b, mux)
	token := f.issuer.Token(b, "alice", "team-7", "team-8", "team-9")
	http1 := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}}
	uncompressed := connect.WithAcceptCompression("gzip", nil, nil)
	for _, protocol := range []struct {
		name    string
		client  *http.Client
		options []connect.ClientOption
		goal    float64
	}{
		// Each as its usual client sends it: grpc-go asks for no compression, and connect-go for gzip.
		{"grpc", testkit.HTTP2Client(b), []connect.ClientOption{connect.WithGRPC(), uncompressed}, 0.85},
		{"connect", http1, nil, 0.85},
		// The cheapest call there is, and so the worst case for the guard.
		{"connect-uncompressed", http1, []connect.ClientOption{uncompressed}, 0.75},
	} {
		b.Run(protocol.name, func(b *testing.B) {
			load := func(url string) func() {
				client := probev1connect.NewProbeClient(testkit.WithToken(protocol.client, token), url, protocol.options...)
				return func() { callTogether(b, 2000, func(int) probev1connect.ProbeClient { return client }) }
			}
			testkit.AtLeast(b, "guarded/unguarded", testkit.TotalRatio(load(open.URL), load(f.server.URL)), protocol.goal)
		})
	}
}

// grpc-go at both ends, on one connection, with a different caller for each of 1,000 calls in a row.
func BenchmarkGuardedGRPCThroughput(b *testing.B) {
	f := loadedFixture(b, grpcGo)
	open := grpc.NewServer()
	open.RegisterService(f.probe.grpcService(), nil)
	callers := make([]context.Context, 1000)
	for i := range callers {
		token := f.issuer.Token(b, "user-"+strconv.Itoa(i), "team-7", "team-8", "team-9")
		callers[i] = metadata.AppendToOutgoingContext(b.Context(), "authorization", "Bearer "+token) //nolint:fatcontext // They are not nested.
	}
	load := func(url string) func() {
		client, err := grpc.NewClient(strings.TrimPrefix(url, "http://"), grpc.WithTransportCredentials(insecure.NewCredentials()))
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = client.Close() })
		return func() {
			testkit.Together(2000, func(call int) {
				in := &request{Namespace: "ns-35", Id: "42"}
				if err := client.Invoke(callers[call%len(callers)], probev1connect.ProbeGetThingProcedure, in, new(reply)); err != nil {
					b.Error(err)
				}
			})
		}
	}
	testkit.AtLeast(b, "guarded/unguarded", testkit.TotalRatio(load(listen(b, open)), load(f.url())), 0.8)
}

func BenchmarkHeapOverDistinctCallers(b *testing.B) {
	f := loadedFixture(b, connectV1)
	heapAfter := func(from, to int) float64 {
		callTogether(b, to-from, func(call int) probev1connect.ProbeClient {
			return f.with(f.issuer.Token(b, "user-"+strconv.Itoa(from+call), "team-7", "own-role-"+strconv.Itoa(from+call)))
		})
		return testkit.LiveBytes()
	}
	// The first callers fill the bounded token cache.
	warm := heapAfter(0, 20_000)
	testkit.AtMost(b, "heap-after/before", heapAfter(20_000, 120_000)/warm, 1.1)
}
