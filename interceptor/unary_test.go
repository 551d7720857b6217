package interceptor_test

import (
	"context"
	"errors"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

const denied = connect.CodePermissionDenied

func TestEveryProtocol(t *testing.T) {
	t.Parallel()
	for name, protocol := range map[string]connect.ClientOption{
		"connect": connect.WithProtoJSON(), "get": connect.WithHTTPGet(), "grpc": connect.WithGRPC(), "grpc-web": connect.WithGRPCWeb(),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, rules).start(t)
			client := f.with(f.issuer.Token(t, "alice", "hr"), protocol)
			_, err := client.GetThing(t.Context(), &request{Namespace: "hr"})
			wantCode(t, err, 0)
			_, err = client.GetThing(t.Context(), &request{Namespace: "finance"})
			wantCode(t, err, denied)
			if refusal, _ := errors.AsType[*connect.Error](err); refusal.Meta().Get(interceptor.DecisionIDHeader) != f.trail.Last().ID {
				t.Errorf("the refusal %v does not carry the id of its record", err)
			}
			_, err = f.with("", protocol).GetThing(t.Context(), &request{Namespace: "hr"})
			wantCode(t, err, connect.CodeUnauthenticated)
			if runs, records := f.probe.runs.Load(), len(f.trail.All()); runs != 1 || records != 3 {
				t.Errorf("the handler ran %d times and left %d records, want 1 and 3", runs, records)
			}
		})
	}
}

func TestRecord(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
	token, err := f.issuer.Mint(devissuer.Token{Subject: "alice", ClientID: "web", Roles: []string{"admin", "outsider"}})
	if err != nil {
		t.Fatal(err)
	}
	traced := testkit.WithHeader(testkit.WithToken(f.server.Client(), token), "Traceparent", "00-"+traceID+"-00f067aa0ba902b7-01")
	_, err = probev1connect.NewProbeClient(traced, f.server.URL).GetThing(t.Context(), &request{})
	wantCode(t, err, denied)
	want := []audit.Record{{
		Method: probev1connect.ProbeGetThingProcedure, TraceID: traceID, Model: "guard",
		Subject:      audit.Subject{Principal: "user:alice", ClientID: "web", Roles: []string{"admin", "outsider"}},
		ResourceType: "probe.thing", Action: "read", Dimensions: map[string]string{"namespace": "*"},
		Decision: decision.Decision{Code: decision.ExplicitDeny, Rule: "p, role:outsider, probe.*, *, namespace=hr, deny", File: "rules.csv", Line: 5},
		Revision: 1, GuardDigest: f.policy.Current().Policy.Digest(),
	}}
	if diff := cmp.Diff(want, f.trail.All(), cmpopts.IgnoreFields(audit.Record{}, "ID", "Time")); diff != "" {
		t.Error(diff)
	}
}

func TestTokenIsVerifiedBeforeTheBodyIsDecoded(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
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
}

func TestResolverErrorReadsLikeARefusal(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	err := resolver.Func(f.registry.Service(probeService), "GetThing", func(_ context.Context, in *request, authz *resolver.AuthzContext) error {
		switch in.GetId() {
		case "missing":
			return connect.NewError(connect.CodeNotFound, errors.New("no such row"))
		case "panic":
			panic("no such index")
		case "star":
			authz.Action = "*"
		}
		authz.SetDimension("namespace", in.GetId())
		authz.Loaded = []string{"row of " + in.GetId()}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	client := f.start(t).as(t, "hr")
	if got, err := client.GetThing(t.Context(), &request{Id: "hr"}); err != nil || !slices.Equal(got.GetValues(), []string{"row of hr"}) {
		t.Errorf("the handler did not get what the resolver loaded: %v, %v", got, err)
	}
	for id, cause := range map[string]string{"finance": "", "missing": "no such row", "panic": "no such index", "star": "has a star"} {
		_, err := client.GetThing(t.Context(), &request{Id: id})
		record := f.trail.Last()
		if want := "permission_denied: permission denied (decision " + record.ID + ")"; err == nil || err.Error() != want || !strings.Contains(record.Decision.Detail, cause) {
			t.Errorf("%s: got %v, with the recorded cause %q", id, err, record.Decision.Detail)
		}
	}
}

func TestEachResourceMustBeAllowed(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t, interceptor.WithMaxResources(2))
	move := &request{Items: []*probev1.Request_Item{{Namespace: "hr"}, {Namespace: "finance"}}}
	for roles, want := range map[string]connect.Code{"hr finance": 0, "hr": denied, "finance": denied} {
		_, err := f.as(t, strings.Fields(roles)...).UpdateThings(t.Context(), move)
		wantCode(t, err, want)
	}
	if got := len(f.trail.All()); got != 6 {
		t.Errorf("got %d records, want one for each resource of each call", got)
	}
	for also, want := range map[string]connect.Code{"hr": 0, "legal": denied} {
		_, err := f.as(t, "hr").UpdateThings(t.Context(), &request{Items: move.GetItems()[:1], Id: also})
		wantCode(t, err, want)
	}
	_, err := f.as(t, "admin", "outsider").UpdateThings(t.Context(), &request{Items: move.GetItems()[1:], Id: "unsaid"})
	wantCode(t, err, denied)
	_, err = f.as(t, "admin").UpdateThings(t.Context(), &request{Items: slices.Repeat(move.GetItems(), 2)})
	if connect.CodeOf(err) != connect.CodeInvalidArgument || !strings.Contains(err.Error(), "the limit is 2") {
		t.Errorf("past the limit, got %v", err)
	}
}

func TestList(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	for roles, want := range map[string][]string{"hr": {"hr"}, "admin outsider": {"finance", "legal"}, "hr outsider": nil, "nobody": nil} {
		got, err := f.as(t, strings.Fields(roles)...).ListThings(t.Context(), &request{})
		if !slices.Equal(got.GetValues(), want) || (want == nil) != (connect.CodeOf(err) == denied) {
			t.Errorf("%s: got %v, %v; want %v", roles, got, err, want)
		}
	}
	_, err := f.as(t, "hr").ListThings(t.Context(), &request{Namespace: "finance"})
	wantCode(t, err, denied)
	_, err = f.as(t, "hr").ListThings(t.Context(), &request{Id: "careless"})
	wantCode(t, err, connect.CodeInternal)
	if detail := f.trail.Last().Decision.Detail; !strings.Contains(detail, "without taking the filter") {
		t.Errorf("the error was recorded as %q", detail)
	}
	if interceptor.Filter(t.Context()).Allows(nil) {
		t.Error("outside a call, the filter allows a row")
	}
}

func TestWhichRulesDecide(t *testing.T) {
	t.Parallel()
	const paths = "p, role:by-path, probe.v1.Probe/Get*, read, allow\np, role:by-path, /probe.v1.Probe/DeleteUndeclared, delete, allow\n"
	const resources = "p, role:by-resource, probe.thing, read, *, allow\np, role:by-resource, probe.v1.Probe, delete, *, allow\n"
	for mode, test := range map[casbin.Mode]struct {
		files                []string
		declared, undeclared string
	}{
		casbin.ModePath:     {[]string{paths}, "by-path", "by-path"},
		casbin.ModeResource: {[]string{resources}, "by-resource", "by-resource"},
		casbin.ModeMixed:    {[]string{paths, resources}, "by-resource", "by-path"},
	} {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			var files []casbin.File
			for _, text := range test.files {
				files = append(files, casbin.File{Name: text[8:14] + ".csv", Data: []byte(text)})
			}
			policy, err := casbin.Parse(files, casbin.WithMode(mode))
			if err != nil {
				t.Fatal(err)
			}
			f := newFixture(t, rules)
			f.policy.Set(policy)
			f.start(t)
			for _, role := range []string{"by-path", "by-resource"} {
				_, declaredErr := f.as(t, role).GetThing(t.Context(), &request{})
				_, undeclaredErr := f.as(t, role).DeleteUndeclared(t.Context(), &request{})
				if (declaredErr == nil) != (role == test.declared) || (undeclaredErr == nil) != (role == test.undeclared) {
					t.Errorf("%s: declared gives %v, undeclared %v", role, declaredErr, undeclaredErr)
				}
			}
		})
	}
}

func TestPathRulesAdmitAWholeList(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "p, alice, probe.v1.Probe/*, read, allow").start(t)
	if got, err := f.as(t).ListThings(t.Context(), &request{}); err != nil || len(got.GetValues()) != 3 {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestPublicMethodNeedsNoToken(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	_, err := f.with("").Ping(t.Context(), &request{})
	wantCode(t, err, 0)
}

func TestAnnotationsHoldWithoutARegistry(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	f.registry = nil
	_, err := f.start(t).as(t, "admin", "outsider").GetThing(t.Context(), &request{Namespace: "hr"})
	wantCode(t, err, denied)
}

func TestStartUp(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	verifier := f.issuer.Verifier(t)
	faulty := resolver.NewRegistry()
	_ = faulty.Register("no.such.package", nil)
	for want, registry := range map[string]*resolver.Registry{
		"DeleteUndeclared has neither": f.registry,
		"lists its services":           nil,
		"no.such.package":              faulty,
	} {
		if _, err := interceptor.New(verifier, f.policy, registry, interceptor.WithStrict()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestStrictDeniesAnUndeclaredMethodOutsideTheRegistry(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	f.registry = resolver.NewRegistry()
	f.registry.Method(probev1connect.ProbePingProcedure, probeService.Methods().ByName("Ping"))
	_, err := f.start(t, interceptor.WithStrict()).as(t, "admin").DeleteUndeclared(t.Context(), &request{})
	wantCode(t, err, denied)
}

func TestFailingAudit(t *testing.T) {
	t.Parallel()
	for want, opts := range map[connect.Code][]interceptor.Option{connect.CodeUnavailable: nil, 0: {interceptor.WithBestEffortAudit()}} {
		f := newFixture(t, rules).start(t, opts...)
		f.trail.Break()
		_, err := f.as(t, "admin").GetThing(t.Context(), &request{})
		wantCode(t, err, want)
		if ran := f.probe.runs.Load() > 0; ran != (want == 0) {
			t.Errorf("the handler ran: %t", ran)
		}
	}
}

func TestMessageLimitHoldsAfterInflation(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	_, err := f.with(f.issuer.Token(t, "alice", "admin"), connect.WithSendGzip()).GetThing(t.Context(), &request{Blob: make([]byte, 5<<20)})
	wantCode(t, err, connect.CodeResourceExhausted)
}

func TestOtherBackEnd(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules)
	ownNamespace := interceptor.AuthorizerFunc(func(_ context.Context, in interceptor.Request) (decision.Decision, error) {
		switch namespace := in.Dimensions["namespace"]; namespace {
		case "error":
			return decision.Decision{Allowed: true}, errors.New("the back end is down")
		case "panic":
			panic("the back end is broken")
		default:
			return decision.Decision{Allowed: in.List || slices.Contains(in.Caller.Roles, namespace)}, nil
		}
	})
	guard, err := interceptor.NewWithAuthorizer(f.issuer.Verifier(t), ownNamespace, f.registry, f.options()...)
	if err != nil {
		t.Fatal(err)
	}
	client := f.serve(t, guard).as(t, "legal")
	for namespace, want := range map[string]decision.Code{"legal": decision.Allowed, "hr": decision.NoMatch, "error": decision.Error, "panic": decision.Error} {
		_, err := client.GetThing(t.Context(), &request{Namespace: namespace})
		if got := f.trail.Last().Decision.Code; got != want || (err == nil) != (want == decision.Allowed) {
			t.Errorf("%s: got %s, %v", namespace, got, err)
		}
	}
	if got, err := client.ListThings(t.Context(), &request{}); err != nil || !slices.Equal(got.GetValues(), []string{"legal"}) {
		t.Errorf("the list is %v, %v", got, err)
	}
}

// A program that links OpenTDF's own protobuf packages would panic if we linked ours of the same names.
func TestImportRule(t *testing.T) {
	t.Parallel()
	forbidden := regexp.MustCompile(`(?m)^.*(sqlite|pgx|/postern/service|/postern/gen/(authorization|common|entity|policy|wellknown)).*$`)
	linked := func(pkg string) []string {
		out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", pkg).Output() //nolint:gosec // the test names the package
		if err != nil {
			t.Fatal(err)
		}
		return forbidden.FindAllString(string(out), -1)
	}
	if found := linked("."); len(found) > 0 {
		t.Errorf("the interceptor links %v", found)
	}
	if len(linked("../service")) == 0 {
		t.Error("the check finds nothing even in the server, so it is broken")
	}
}
