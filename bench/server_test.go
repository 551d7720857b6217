package bench_test

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/entity"
	tdf "github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const (
	serverPolicySize = 100_000
	gatewayRule      = "p, role:gateway, authorization.decision, read, *, allow\n"
)

// workload is a policy folder, and questions that it permits.
type workload struct {
	files    servertest.Files
	requests []*authzv2.GetDecisionRequest
}

func ask(subject *entity.Entity, action string, resource *authzv2.Resource) *authzv2.GetDecisionRequest {
	chain := &authzv2.EntityIdentifier_EntityChain{EntityChain: &entity.EntityChain{Entities: []*entity.Entity{subject}}}
	return &authzv2.GetDecisionRequest{EntityIdentifier: &authzv2.EntityIdentifier{Identifier: chain}, Action: &tdf.Action{Name: action}, Resource: resource}
}

func guardWorkload() workload {
	p := generate(serverPolicySize)
	load := workload{files: servertest.Files{"rules.csv": gatewayRule + p.csv()}}
	for _, q := range p.matched() {
		load.requests = append(load.requests, ask(
			&entity.Entity{EntityType: &entity.Entity_UserName{UserName: q.name}, Roles: q.roles}, q.action,
			&authzv2.Resource{Resource: &authzv2.Resource_Typed{Typed: &posternv1.TypedResource{Type: q.resourceType, Dimensions: q.dimensions()}}}))
	}
	return load
}

func abacWorkload() workload {
	value := func(i int) string { return fmt.Sprintf("https://example.com/attr/a%d/value/v%d", i/4, i%4) }
	var attributes, mappings strings.Builder
	for i := range serverPolicySize {
		if i%4 == 0 {
			fmt.Fprintf(&attributes, "  - {namespace: example.com, name: a%d, rule: ANY_OF, values: [v0, v1, v2, v3]}\n", i/4)
		}
		fmt.Fprintf(&mappings, "  - {name: m%d, value: '%s', actions: [read], when: [all: [{selector: .team, in: [t%[1]d]}]]}\n", i, value(i))
	}
	load := workload{files: servertest.Files{
		"rules.csv":   gatewayRule,
		"policy.yaml": "abac:\n  namespaces: [{name: example.com}]\n  attributes:\n" + attributes.String() + "  subject_mappings:\n" + mappings.String(),
	}}
	for caller := range callers {
		i := caller * 7919 % serverPolicySize
		claims := &structpb.Struct{Fields: map[string]*structpb.Value{"team": structpb.NewStringValue(fmt.Sprint("t", i))}}
		load.requests = append(load.requests, ask(
			&entity.Entity{EntityType: &entity.Entity_UserName{UserName: fmt.Sprint("user-", caller)}, Properties: claims}, "read",
			&authzv2.Resource{Resource: &authzv2.Resource_AttributeValues_{AttributeValues: &authzv2.Resource_AttributeValues{Fqns: []string{value(i)}}}}))
	}
	return load
}

// emptyService decodes a request, and answers with a message that is ready.
type emptyService struct {
	authorizationv2connect.UnimplementedAuthorizationServiceHandler

	answer *authzv2.GetDecisionResponse
}

func (e emptyService) GetDecision(context.Context, *authzv2.GetDecisionRequest) (*authzv2.GetDecisionResponse, error) {
	return e.answer, nil
}

// traffic makes calls, and keeps how long each took.
type traffic struct {
	client    authorizationv2connect.AuthorizationServiceClient
	requests  []*authzv2.GetDecisionRequest
	latencies []time.Duration
}

const callsPerRound = 1000

func (t *traffic) round(b *testing.B) func() {
	b.Helper()
	return func() {
		latencies := make([]time.Duration, callsPerRound)
		testkit.Together(callsPerRound, func(call int) {
			start := time.Now()
			response, err := t.client.GetDecision(b.Context(), t.requests[call%len(t.requests)])
			latencies[call] = time.Since(start)
			if response.GetDecision().GetDecision() != authzv2.Decision_DECISION_PERMIT {
				b.Errorf("got %v, %v", response, err)
			}
		})
		t.latencies = append(t.latencies, latencies...)
	}
}

func (t *traffic) p99() float64 {
	slices.Sort(t.latencies)
	return t.latencies[len(t.latencies)*99/100].Seconds()
}

// BenchmarkServer has the client, the server and the empty handler share one process and its cores.
func BenchmarkServer(b *testing.B) {
	for name, generate := range map[string]func() workload{"rules": guardWorkload, "mappings": abacWorkload} {
		b.Run(name, func(b *testing.B) {
			load, file := generate(), must(audit.OpenFile(filepath.Join(b.TempDir(), "audit.log")))(b)
			b.Cleanup(func() { _ = file.Close() })
			server := servertest.Start(b, load.files, func(config *service.Config) { config.Audit = file })
			token := server.Issuer.Token(b, "gateway", "gateway")

			mux, permit := http.NewServeMux(), &authzv2.ResourceDecision{Decision: authzv2.Decision_DECISION_PERMIT}
			// Like the server, it does not compress small replies.
			mux.Handle(authorizationv2connect.NewAuthorizationServiceHandler(
				emptyService{answer: &authzv2.GetDecisionResponse{Decision: permit}}, connect.WithCompressMinBytes(1024)))
			empty := testkit.Serve(b, mux)

			for protocol, dial := range dialers(b, token) {
				b.Run(protocol, func(b *testing.B) {
					ours, baseline := &traffic{client: dial(server.URL), requests: load.requests}, &traffic{client: dial(empty.URL), requests: load.requests}
					testkit.AtLeast(b, "throughput/empty", testkit.TotalRatio(baseline.round(b), ours.round(b)), 0.75)
					testkit.AtMost(b, "p99/empty", ours.p99()/baseline.p99(), 1.5)
				})
			}
			b.Run("bulk", func(b *testing.B) { measureBulk(b, dialers(b, token)["grpc"](server.URL), load.requests) })
		})
	}
}

func dialers(b *testing.B, token string) map[string]func(url string) authorizationv2connect.AuthorizationServiceClient {
	b.Helper()
	with := func(client *http.Client, options ...connect.ClientOption) func(string) authorizationv2connect.AuthorizationServiceClient {
		return func(url string) authorizationv2connect.AuthorizationServiceClient {
			return authorizationv2connect.NewAuthorizationServiceClient(testkit.WithToken(client, token), url, options...)
		}
	}
	// Each as its usual client sends it: grpc-go asks for no compression, and connect-go for gzip.
	return map[string]func(string) authorizationv2connect.AuthorizationServiceClient{
		"grpc":    with(testkit.HTTP2Client(b), connect.WithGRPC(), connect.WithAcceptCompression("gzip", nil, nil)),
		"connect": with(&http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}}),
	}
}

// measureBulk compares the cost of a decision, asked singly and by the thousand, with the
// cores busy either way. The thousand are from all over the policy, so most are denied.
func measureBulk(b *testing.B, client authorizationv2connect.AuthorizationServiceClient, singles []*authzv2.GetDecisionRequest) {
	b.Helper()
	const resources, calls = 1000, 8
	many := &authzv2.GetDecisionMultiResourceRequest{EntityIdentifier: singles[0].GetEntityIdentifier(), Action: singles[0].GetAction()}
	for i := range resources {
		many.Resources = append(many.Resources, singles[i%len(singles)].GetResource())
	}
	inBulk := func() {
		testkit.Together(calls, func(int) {
			response, err := client.GetDecisionMultiResource(b.Context(), many)
			if got := response.GetResourceDecisions(); len(got) != resources || got[0].GetDecision() != authzv2.Decision_DECISION_PERMIT {
				b.Errorf("got %d decisions: %v", len(got), err)
			}
		})
	}
	singly := (&traffic{client: client, requests: singles}).round(b)
	testkit.AtMost(b, "bulk/single", testkit.TotalRatio(inBulk, singly)*callsPerRound/(resources*calls), 0.1)
}
