package resolvertest_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

type (
	request = probev1.Request
	reply   = probev1.Reply
)

const rules = `p, role:hr, probe.*, *, namespace=hr, allow
p, client:batch, probe.*, *, *, allow
p, role:banned, probe.*, *, *, deny
p, role:hr, /reports/*, read, *, allow
`

var (
	alice     = resolvertest.User("alice", "hr")
	inHR      = &request{Namespace: "hr"}
	inFinance = &request{Namespace: "finance"}
)

// newRegistry has a resolver for GetThing that misbehaves for certain ids.
func newRegistry() *resolver.Registry {
	registry := resolver.NewRegistry()
	scope := registry.Service(probev1.File_probe_v1_probe_proto.Services().Get(0))
	_ = resolver.Func(scope, "GetThing", func(_ context.Context, in *request, authz *resolver.AuthzContext) error {
		switch in.GetId() {
		case "missing":
			return errors.New("no such thing")
		case "starred":
			authz.Action = "*"
		case "linked":
			authz.AddResource(map[string]string{"namespace": "legal"})
		}
		return nil
	})
	return registry
}

func start(tb testing.TB) *resolvertest.Env {
	tb.Helper()
	env := resolvertest.New(tb, rules, newRegistry())
	env.Handle(probev1connect.NewProbeHandler(probe{}, env.Guard().HandlerOption()))
	return env
}

func clientOf(env *resolvertest.Env, caller resolvertest.Caller, opts ...connect.ClientOption) probev1connect.ProbeClient {
	return probev1connect.NewProbeClient(env.Client(caller), env.URL(), opts...)
}

type probe struct {
	probev1connect.UnimplementedProbeHandler
}

func (probe) GetThing(ctx context.Context, in *request) (*reply, error) {
	if in.GetId() == "locked" {
		return nil, connect.NewError(connect.CodePermissionDenied, errors.New("the thing is locked"))
	}
	caller, _ := identity.FromContext(ctx)
	return &reply{Values: []string{caller.Name(), caller.ClientID, caller.Claims.GetFields()["team"].GetStringValue()}}, nil
}

// Watch sends one message, and then stays open.
func (probe) Watch(ctx context.Context, _ *request, stream *connect.ServerStream[reply]) error {
	if err := stream.Send(&reply{}); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

func (probe) Upload(_ context.Context, stream *connect.ClientStream[request]) (*reply, error) {
	var got []string
	for stream.Receive() {
		got = append(got, stream.Msg().GetNamespace())
	}
	return &reply{Values: got}, stream.Err()
}

func (probe) Chat(_ context.Context, stream *connect.BidiStream[request, reply]) error {
	for {
		if _, err := stream.Receive(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := stream.Send(&reply{}); err != nil {
			return err
		}
	}
}

// shapes make one exchange each, and leave streams open for the clean-up to end.
var shapes = map[string]func(context.Context, probev1connect.ProbeClient, *request) error{
	"unary": func(ctx context.Context, client probev1connect.ProbeClient, in *request) error {
		_, err := client.GetThing(ctx, in)
		return err
	},
	"server stream": func(ctx context.Context, client probev1connect.ProbeClient, in *request) error {
		stream, err := client.Watch(ctx, in)
		if err != nil {
			return err
		}
		stream.Receive()
		return stream.Err()
	},
	"client stream": func(ctx context.Context, client probev1connect.ProbeClient, in *request) error {
		stream, err := client.Upload(ctx)
		if err != nil {
			return err
		}
		_ = stream.Send(in) // A refusal comes from CloseAndReceive.
		_, err = stream.CloseAndReceive()
		return err
	},
	"bidirectional": func(ctx context.Context, client probev1connect.ProbeClient, in *request) error {
		stream, err := client.Chat(ctx)
		if err != nil {
			return err
		}
		_ = stream.Send(in) // A refusal comes from Receive.
		_, err = stream.Receive()
		return err
	},
}

// The bubble fails the test if the environment leaves a goroutine behind.
func TestEveryCallShapeAndProtocol(t *testing.T) {
	t.Parallel()
	protocols := map[string][]connect.ClientOption{"connect": nil, "grpc": {connect.WithGRPC()}, "grpc-web": {connect.WithGRPCWeb()}}
	for protocol, opts := range protocols {
		for shape, call := range shapes {
			t.Run(protocol+"/"+shape, func(t *testing.T) {
				t.Parallel()
				synctest.Test(t, func(t *testing.T) {
					env := start(t)
					client := clientOf(env, alice, opts...)
					env.Allowed(t, call(t.Context(), client, inHR))
					if record := env.Denied(t, call(t.Context(), client, inFinance)); record.Dimensions["namespace"] != "finance" {
						t.Errorf("got the record %+v", record)
					}
					if got := len(env.Records()); got != 2 {
						t.Errorf("got %d records, want 2", got)
					}
				})
			})
		}
	}
}

func TestCallers(t *testing.T) {
	t.Parallel()
	env := start(t)
	for name, test := range map[string]struct {
		caller resolvertest.Caller
		want   []string
	}{
		"user":    {alice, []string{"user:alice", "", ""}},
		"machine": {resolvertest.Caller{Client: "batch"}, []string{"client:batch", "batch", ""}},
		"user with a client and claims": {
			resolvertest.Caller{User: "bob", Client: "batch", Claims: map[string]any{"team": "red"}},
			[]string{"user:bob", "batch", "red"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got, err := clientOf(env, test.caller).GetThing(t.Context(), inHR)
			env.Allowed(t, err)
			if diff := cmp.Diff(test.want, got.GetValues()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestPlainRoutesAndTokens(t *testing.T) {
	t.Parallel()
	env := start(t)
	env.Handle("/reports/", env.Guard().Middleware(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	for name, test := range map[string]struct {
		client *http.Client
		want   int
	}{
		"allowed":           {env.Client(alice), http.StatusOK},
		"no role":           {env.Client(resolvertest.User("bob")), http.StatusForbidden},
		"no token":          {env.Anonymous(), http.StatusUnauthorized},
		"token set by hand": {testkit.WithToken(env.Anonymous(), env.Token(alice)), http.StatusOK},
		"another's token":   {testkit.WithToken(env.Anonymous(), start(t).Token(alice)), http.StatusUnauthorized},
		"expired":           {env.Client(resolvertest.Caller{User: "alice", Roles: alice.Roles, Lifetime: -time.Hour}), http.StatusUnauthorized},
	} {
		if got := testkit.Fetch(t, test.client, http.MethodGet, env.URL()+"/reports/1", ""); got.Status != test.want {
			t.Errorf("%s: got %+v, want status %d", name, got, test.want)
		}
	}
}

func TestOpenStreamEnds(t *testing.T) {
	t.Parallel()
	for want, end := range map[connect.Code]func(*resolvertest.Env){
		connect.CodePermissionDenied: func(env *resolvertest.Env) { env.SetRules("p, role:finance, *, *, *, allow") },
		connect.CodeUnauthenticated:  func(*resolvertest.Env) { time.Sleep(2 * time.Hour) },
	} {
		t.Run(want.String(), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				env := start(t)
				stream, err := clientOf(env, alice).Watch(t.Context(), inHR)
				env.Allowed(t, err)
				defer stream.Close()
				if !stream.Receive() {
					t.Fatal(stream.Err())
				}
				end(env)
				if stream.Receive() || connect.CodeOf(stream.Err()) != want {
					t.Errorf("got %v", stream.Err())
				}
			})
		})
	}
}

func TestResolve(t *testing.T) {
	t.Parallel()
	registry := newRegistry()
	got, err := resolvertest.Resolve(t, registry, probev1connect.ProbeGetThingProcedure, &request{Id: "linked"})
	want := []resolver.Resource{
		{ResourceType: "probe.thing", Action: "read", Dimensions: map[string]string{"namespace": resolver.Any}},
		{ResourceType: "probe.thing", Action: "read", Dimensions: map[string]string{"namespace": "legal"}},
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
	for _, id := range []string{"missing", "starred"} {
		if got, err := resolvertest.Resolve(t, registry, probev1connect.ProbeGetThingProcedure, &request{Id: id}); err == nil {
			t.Errorf("%s: got %v, want an error", id, got)
		}
	}
}
