package guard_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
)

const denied = connect.CodePermissionDenied

func TestRecord(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
		token, err := f.issuer.Mint(devissuer.Token{Subject: "alice", ClientID: "web", Roles: []string{"admin", "outsider"}})
		if err != nil {
			t.Fatal(err)
		}
		traced := testkit.WithHeader(testkit.WithToken(f.server.Client(), token), "Traceparent", "00-"+traceID+"-00f067aa0ba902b7-01")
		_, err = probev1connect.NewProbeClient(traced, f.url(), on.clientOptions...).GetThing(t.Context(), &request{})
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
	})
}

func TestResolverErrorReadsLikeARefusal(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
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
	})
}

func TestEachResourceMustBeAllowed(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t, interceptor.WithMaxResources(2))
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
			if err != nil {
				f.wantDecisionID(t, err)
			}
		}
		_, err := f.as(t, "admin", "outsider").UpdateThings(t.Context(), &request{Items: move.GetItems()[1:], Id: "unsaid"})
		wantCode(t, err, denied)
		_, err = f.as(t, "admin").UpdateThings(t.Context(), &request{Items: slices.Repeat(move.GetItems(), 2)})
		if connect.CodeOf(err) != connect.CodeInvalidArgument || !strings.Contains(err.Error(), "the limit is 2") {
			t.Errorf("past the limit, got %v", err)
		}
	})
}

func TestList(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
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
		f.wantDecisionID(t, err)
		if detail := f.trail.Last().Decision.Detail; !strings.Contains(detail, "without taking the filter") {
			t.Errorf("the error was recorded as %q", detail)
		}
		if interceptor.Filter(t.Context()).Allows(nil) {
			t.Error("outside a call, the filter allows a row")
		}
	})
}

func TestWhichRulesDecide(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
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
				f := on.newFixture(t, rules)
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
	})
}

func TestPathRulesAdmitAWholeList(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, "p, alice, probe.v1.Probe/*, read, allow").start(t)
		if got, err := f.as(t).ListThings(t.Context(), &request{}); err != nil || len(got.GetValues()) != 3 {
			t.Errorf("got %v, %v", got, err)
		}
	})
}

func TestPublicMethodNeedsNoToken(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t)
		_, err := f.with("").Ping(t.Context(), &request{})
		wantCode(t, err, 0)
	})
}

func TestAnnotationsHoldWithoutARegistry(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
		f.registry = nil
		_, err := f.start(t).as(t, "admin", "outsider").GetThing(t.Context(), &request{Namespace: "hr"})
		wantCode(t, err, denied)
	})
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
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
		f.registry = resolver.NewRegistry()
		f.registry.Method(probev1connect.ProbePingProcedure, probeService.Methods().ByName("Ping"))
		_, err := f.start(t, interceptor.WithStrict()).as(t, "admin").DeleteUndeclared(t.Context(), &request{})
		wantCode(t, err, denied)
	})
}

func TestFailingAudit(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		for want, opts := range map[connect.Code][]interceptor.Option{connect.CodeUnavailable: nil, 0: {interceptor.WithBestEffortAudit()}} {
			f := on.newFixture(t, rules).start(t, opts...)
			f.trail.Break()
			_, err := f.as(t, "admin").GetThing(t.Context(), &request{})
			wantCode(t, err, want)
			if ran := f.probe.runs.Load() > 0; ran != (want == 0) {
				t.Errorf("the handler ran: %t", ran)
			}
		}
	})
}

func TestMessageLimitHoldsAfterInflation(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules).start(t, interceptor.WithMaxMessageBytes(messageLimit))
		client := f.with(f.issuer.Token(t, "alice", "admin"), connect.WithSendGzip())
		for size, want := range map[int]connect.Code{messageLimit / 2: 0, 2 * messageLimit: connect.CodeResourceExhausted} {
			_, err := client.GetThing(t.Context(), &request{Blob: make([]byte, size)})
			wantCode(t, err, want)
		}
	})
}

func TestOtherBackEnd(t *testing.T) {
	t.Parallel()
	conform(t, func(t *testing.T, on transport) {
		f := on.newFixture(t, rules)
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
	})
}
