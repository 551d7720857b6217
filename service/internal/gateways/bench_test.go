package gateways_test

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
	extauthzv1 "github.com/postern-authz/postern/service/internal/gateways/gen/extauthz/v1"
)

// shapes are the patterns of manyRoutes. Each has a number, and the variable name.
var shapes = []string{"GET /s%d/pages/{name}", "PUT /api/{name}/s%d", "h%d.test/{name}/", "/api/v1/s%d/{name}/{_rest...}", "GET /{name}/a/b/c/s%d"}

func manyRoutes(count int) string {
	var text strings.Builder
	text.WriteString("gateway:\n  routes:\n")
	for i := range count {
		fmt.Fprintf(&text, "    - {name: r%d, match: %q, resource_type: page, action: read, dimensions: {name: '{name}'}}\n", i, fmt.Sprintf(shapes[i%len(shapes)], i))
	}
	return text.String()
}

// load has the calls of one server, which all decide the same question over HTTP/2 and audit it to a file.
type load struct{ forward, check, getDecision func() }

func newLoad(b *testing.B, count int) load {
	b.Helper()
	log, err := audit.OpenFile(filepath.Join(b.TempDir(), "audit.log"))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = log.Close() })
	server := servertest.Start(b, servertest.Files{"rules.csv": rules, "routes.yaml": manyRoutes(count)}, gatewaytest.WithAudience, func(config *service.Config) { config.Audit = log })
	bob, ctx := gatewaytest.Bearer(b, server, "bob", "staff"), context.Background()
	target := func(number int) string { return fmt.Sprintf("/s%d/pages/open", number*len(shapes)%count) }
	envoy := connect.NewClient[extauthzv1.CheckRequest, extauthzv1.CheckResponse](server.Client, server.URL+checkProcedure, connect.WithGRPC())
	decisions := authorizationv2connect.NewAuthorizationServiceClient(server.As(b, "admin"), server.URL, connect.WithGRPC())
	question := servertest.Parse[authzv2.GetDecisionRequest](b, `{'entityIdentifier': {'entityChain': {'entities': [{'userName': 'bob', 'roles': ['staff']}]}},
		'action': {'name': 'read'}, 'resource': {'typed': {'type': 'page', 'dimensions': {'name': 'open'}}}}`)
	batch := func(isAllowed func(number int) bool) func() {
		const calls = 500
		first := 0
		return func() {
			first += calls
			testkit.Together(calls, func(number int) {
				if !isAllowed(first + number) {
					b.Error("a call was not allowed")
				}
			})
		}
	}
	return load{
		forward: batch(func(number int) bool {
			request, _ := http.NewRequestWithContext(ctx, http.MethodGet, server.URL+"/gateway/forward", nil)
			request.Header = http.Header{"Authorization": {bob}, "X-Forwarded-Method": {"GET"}, "X-Forwarded-Host": {"app.test"}, "X-Forwarded-Uri": {target(number)}}
			response, err := server.Client.Do(request)
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		}),
		check: batch(func(number int) bool {
			response, err := envoy.CallUnary(ctx, connect.NewRequest(checkRequest("GET", "app.test", target(number), http.Header{"Authorization": {bob}})))
			return err == nil && response.Msg.GetOkResponse() != nil
		}),
		getDecision: batch(func(int) bool {
			response, err := decisions.GetDecision(ctx, question)
			return err == nil && response.GetDecision().GetDecision() == authzv2.Decision_DECISION_PERMIT
		}),
	}
}

func BenchmarkGatewayCheck(b *testing.B) {
	few, many := newLoad(b, 10), newLoad(b, 10_000)
	for name, load := range map[string]load{"10": few, "10k": many} {
		testkit.AtMost(b, "http-"+name+"/GetDecision", testkit.TotalRatio(load.forward, load.getDecision), 1)
		testkit.AtMost(b, "grpc-"+name+"/GetDecision", testkit.TotalRatio(load.check, load.getDecision), 1)
	}
	testkit.AtMost(b, "http-10k/10", testkit.TotalRatio(many.forward, few.forward), 1.2)
}

// Ten times the routes would take a hundred times as long if the cost were quadratic.
func BenchmarkLoadRoutes(b *testing.B) {
	timings := func(count int) (load, lint func()) {
		folder := bundle.Folder{Bundles: []source.File{{Name: "routes.yaml", Data: []byte(manyRoutes(count) + "    - {name: site, match: /, public: true}")}}}
		var policy *snapshot.Snapshot
		load = func() {
			var err error
			if policy, _, err = snapshot.Compile(folder, snapshot.Options{}); err != nil || policy.Routes.Len() != count+1 {
				b.Fatal(err)
			}
		}
		return load, func() { analysis.Lint(policy, nil, nil) }
	}
	loadFew, lintFew := timings(1000)
	loadMany, lintMany := timings(10_000)
	testkit.AtMost(b, "load-10k/1k", testkit.Ratio(loadMany, loadFew), 20)
	b.ReportMetric(testkit.Seconds(loadMany), "s/load-10k")
	testkit.AtMost(b, "lint-10k/1k", testkit.Ratio(lintMany, lintFew), 20)
	b.ReportMetric(testkit.Seconds(lintMany), "s/lint-10k")
}
