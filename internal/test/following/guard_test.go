package following_test

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	casbinutil "github.com/casbin/casbin/v2/util"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

var quiet = client.WithFollowerLogger(slog.New(slog.DiscardHandler))

// follow starts a follower in the test's own process.
func (c *company) follow(tb testing.TB, server *replica, options ...client.FollowOption) *client.Follower {
	tb.Helper()
	central, err := newClient(c.admin, server.url)
	must(tb, err)
	tb.Cleanup(central.Close)
	rules, err := central.Follow(tb.Context(), "notes", append(options, quiet)...)
	must(tb, err)
	tb.Cleanup(rules.Close)
	return rules
}

// guarded is the probe service in the test's own process.
type guarded struct {
	service

	guard   *interceptor.Guard
	handler http.Handler
}

func (c *company) guard(tb testing.TB, rules casbin.Source, registry *resolver.Registry, options ...interceptor.Option) *guarded {
	tb.Helper()
	guard, err := interceptor.New(c.issuer.Verifier(tb), rules, registry, append(options, interceptor.WithLogger(slog.New(slog.DiscardHandler)))...)
	must(tb, err)
	_, handler := probev1connect.NewProbeHandler(probe{rules: rules}, guard.HandlerOption())
	server := testkit.Serve(tb, handler)
	return &guarded{service{client: probev1connect.NewProbeClient(testkit.WithToken(server.Client(), c.alice), server.URL)}, guard, handler}
}

func oneServer(tb testing.TB, files *posternv1.RuleFiles) (*company, *replica) {
	tb.Helper()
	c := newCompany(tb)
	server := c.startReplica(tb, servertest.NewSQLite(tb))
	server.push(tb, files)
	return c, server
}

func TestAPushEndsTheStreamsThatItForbids(t *testing.T) {
	t.Parallel()
	c, server := oneServer(t, only("hr", "legal"))
	service := c.guard(t, c.follow(t, server), nil)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ends := map[string]chan error{"hr": make(chan error, 1), "legal": make(chan error, 1)}
	for namespace, ended := range ends {
		stream, err := service.client.Watch(ctx, &probev1.Request{Namespace: namespace})
		if err != nil || !stream.Receive() {
			t.Fatalf("the stream did not open: %v", err)
		}
		go func() {
			stream.Receive()
			ended <- stream.Err()
		}()
	}
	server.push(t, only("legal"))
	servertest.WantError(t, <-ends["hr"], connect.CodePermissionDenied, "")
	cancel()
	servertest.WantError(t, <-ends["legal"], connect.CodeCanceled, "")
}

func TestASetsShadowRunsInItsFollowers(t *testing.T) {
	t.Parallel()
	c, server := oneServer(t, only("hr", "legal"))
	rules, trail := c.follow(t, server), new(testkit.Trail)
	service := c.guard(t, rules, nil, interceptor.WithAudit(trail))
	pushShadow := func(files *posternv1.RuleFiles) string {
		replaced := rules.Current().Replaced
		response, err := server.sets.PushRuleSet(t.Context(), &posternv1.PushRuleSetRequest{Name: "notes", Files: files, Shadow: true})
		must(t, err)
		<-replaced
		return response.GetChange().GetRuleSet().GetShadow().GetGuardDigest()
	}
	pushShadow(only("nothing"))
	service.allows(t, "hr") // Another shadow's disagreement is not counted.
	digest := pushShadow(only("legal", "sales"))
	for namespace, want := range map[string]struct{ allowed, disagrees bool }{"hr": {true, true}, "legal": {true, false}, "sales": {false, true}} {
		allowed, shadow := service.allows(t, namespace), trail.Last().Shadow
		if allowed != want.allowed || (shadow != nil) != want.disagrees || (shadow != nil && shadow.GuardDigest != digest) {
			t.Errorf("%s: allowed is %t, and the shadow says %+v", namespace, allowed, shadow)
		}
	}
	server.awaitStatus(t, 1, func(report *posternv1.FollowerReport) bool {
		return report.GetShadowDecisions() == 3 && report.GetShadowDisagreements() == 2
	})

	_, err := server.sets.PromoteRuleSet(t.Context(), &posternv1.PromoteRuleSetRequest{Name: "notes"})
	must(t, err)
	awaitAllowed(t, "sales", &service.service)
	if service.allows(t, "hr") || trail.Last().Shadow != nil || trail.Last().GuardDigest != digest {
		t.Errorf("after the promotion, the record is %+v", trail.Last())
	}
}

func TestAFollowerReportsWhatItsGuardsDecideOn(t *testing.T) {
	t.Parallel()
	c, server := oneServer(t, only("hr"))
	rules := c.follow(t, server, client.WithFollowerName("notes-1"))
	server.awaitStatus(t, 1, (*posternv1.FollowerReport).GetHasOtherRequests)

	registry := resolver.NewRegistry()
	must(t, resolver.Func(registry.ServiceNamed(probev1connect.ProbeName), "DeleteUndeclared",
		func(context.Context, *probev1.Request, *resolver.AuthzContext) error { return nil }))
	service := c.guard(t, rules, registry)
	report := server.awaitStatus(t, 1, func(report *posternv1.FollowerReport) bool { return !report.GetHasOtherRequests() })[0].GetReport()
	methods := map[string]*posternv1.FollowerMethod{}
	for _, method := range report.GetMethods() {
		methods[method.GetProcedure()] = method
	}
	get, undeclared := methods[probev1connect.ProbeGetThingProcedure], methods[probev1connect.ProbeDeleteUndeclaredProcedure]
	if report.GetName() != "notes-1" || len(methods) != len(registry.Methods()) || get.GetDeclaration().GetResourceType() != "probe.thing" ||
		get.GetHasResolver() || undeclared.GetDeclaration() != nil || !undeclared.GetHasResolver() {
		t.Errorf("it reported %v", report)
	}

	service.guard.Middleware(http.NotFoundHandler())
	server.awaitStatus(t, 1, (*posternv1.FollowerReport).GetHasOtherRequests)
	rules.Close()
	server.awaitStatus(t, 0, nil)
}

func TestRecordsReachTheServerUnlessTheLocalSinkRefusedTheCall(t *testing.T) {
	t.Parallel()
	c, server := oneServer(t, only("hr"))
	rules, trail := c.follow(t, server), new(testkit.Trail)
	service := c.guard(t, rules, nil, interceptor.WithAudit(trail))
	service.allows(t, "hr")
	service.allows(t, "legal")
	trail.Break()
	_, err := service.client.GetThing(t.Context(), &probev1.Request{Namespace: "hr"})
	servertest.WantError(t, err, connect.CodeUnavailable, "")
	rules.Close()
	server.process.Stop(t)

	var central []audit.Record
	reader := audit.NewReader(strings.NewReader(testkit.ReadFile(t, server.audit)))
	for record, err := reader.Read(); err == nil; record, err = reader.Read() {
		if record.Method == probev1connect.ProbeGetThingProcedure {
			central = append(central, record)
		}
	}
	same := slices.EqualFunc(central, trail.All(), func(a, b audit.Record) bool {
		return a.ID == b.ID && a.Decision.Allowed == b.Decision.Allowed && a.RuleSet == "notes" && b.RuleSet == "notes"
	})
	if len(central) != 2 || !same {
		t.Errorf("the server has\n%+v\nand the service\n%+v", central, trail.All())
	}
}

func TestAFollowersMetricsGoToItsGuardsProvider(t *testing.T) {
	t.Parallel()
	c, server := oneServer(t, only("hr"))
	reader := sdkmetric.NewManualReader()
	c.guard(t, c.follow(t, server), nil, interceptor.WithMeterProvider(sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader))))
	staleness := func() float64 {
		var collected metricdata.ResourceMetrics
		must(t, reader.Collect(t.Context(), &collected))
		for _, scope := range collected.ScopeMetrics {
			for _, metric := range scope.Metrics {
				if gauge, ok := metric.Data.(metricdata.Gauge[float64]); ok && metric.Name == "postern.follower.staleness" {
					return gauge.DataPoints[0].Value
				}
			}
		}
		return -1
	}
	if got := staleness(); got != 0 {
		t.Errorf("a connected follower is stale by %v", got)
	}
	server.kill(t)
	testkit.Eventually(t, "it is stale", func() bool { return staleness() > 0 })
}

func TestASetWithItsOwnModelTakesARoleMatcher(t *testing.T) {
	t.Parallel()
	const model = `[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.sub == p.sub && g(r.obj, p.obj) && r.act == p.act
`
	c, server := oneServer(t, ruleset.Encode([]casbin.File{
		{Name: "model.conf", Data: []byte(model)}, {Name: "rules.csv", Data: []byte("p, alice, books, read\ng, /book/:id, books\n")},
	}, ""))
	allows := func(options ...casbin.Option) bool {
		policy := c.follow(t, server, client.WithPolicyOptions(options...)).Current().Policy
		return policy.Enforce([]string{"user:alice"}, casbin.Request{ResourceType: "/book/1", Action: "read"}).Allowed
	}
	if allows() || !allows(casbin.WithRoleMatcher("g", casbinutil.KeyMatch2)) {
		t.Error("the role matcher makes no difference")
	}
}

func TestFollowSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	c, server := oneServer(t, only("hr"))
	for want, test := range map[string]struct {
		token, set string
		option     client.FollowOption
	}{
		"not_found":             {c.admin, "ntoes", quiet},
		"permission_denied":     {c.alice, "notes", quiet},
		"unauthenticated":       {"not-a-token", "notes", quiet},
		"no name of a rule set": {c.admin, "../notes", quiet},
		"must be positive":      {c.admin, "notes", client.WithMaxStaleness(0)},
		"at most 200 bytes":     {c.admin, "notes", client.WithFollowerName(strings.Repeat("n", 201))},
	} {
		central, err := newClient(test.token, server.url)
		must(t, err)
		if _, err := central.Follow(t.Context(), test.set, test.option); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		central.Close()
	}
}
