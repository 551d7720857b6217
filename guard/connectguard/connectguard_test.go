package connectguard_test

import (
	"context"
	"testing"

	"connectrpc.com/connect/v2"
	"connectrpc.com/connect/v2/connecthttp"
	"connectrpc.com/connect/v2/connectinprocess"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/guard/connectguard"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

// The conformance suite is in package guard. These tests use connect-go v2's own client.

const rules = "p, role:hr, probe.thing, read, namespace=hr, allow"

var alice = resolvertest.User("alice", "hr")

// start serves one method with a handler that takes no filter, and ignores the errors of its stream.
func start(t *testing.T, name protoreflect.Name) (*resolvertest.Env, *connect.Server, connect.Spec) {
	t.Helper()
	env := resolvertest.New(t, rules, nil)
	spec := connect.Spec{
		Procedure: "/probe.v1.Probe/" + string(name), Schema: probev1.File_probe_v1_probe_proto.Services().Get(0).Methods().ByName(name),
	}
	server := connect.NewServer(connectguard.Interceptor(env.Guard().Guard))
	server.Register(connect.Method{Spec: spec, Handler: func(_ context.Context, _ connect.Spec, stream connect.ServerStream) error {
		in := new(probev1.Request)
		_ = stream.Receive(in)
		_ = stream.Send(&probev1.Reply{Values: []string{in.GetNamespace()}})
		return nil
	}})
	connecthttp.Mount(env, server, connectguard.ReadLimit(env.Guard().Guard))
	return env, server, spec
}

func TestOverHTTPAndInProcess(t *testing.T) {
	t.Parallel()
	env, server, spec := start(t, "GetThing")
	for name, transport := range map[string]connect.Transport{
		"http": connecthttp.NewTransport(env.Anonymous(), env.URL()), "in process": connectinprocess.New(server),
	} {
		client, reply := connect.NewClient(transport), new(probev1.Reply)
		ctx, info := connect.NewClientContext(t.Context())
		if err := client.CallUnary(ctx, spec, &probev1.Request{Namespace: "hr"}, reply); connect.CodeOf(err) != connect.CodeUnauthenticated {
			t.Errorf("%s without a token: got %v", name, err)
		}
		info.RequestHeader().Set("Authorization", "Bearer "+env.Token(alice))
		env.Allowed(t, client.CallUnary(ctx, spec, &probev1.Request{Namespace: "hr"}, reply))
		record := env.Denied(t, client.CallUnary(ctx, spec, &probev1.Request{Namespace: "legal"}, reply))
		id := info.ResponseHeader().Get(guard.DecisionIDHeader) + info.ResponseTrailer().Get(guard.DecisionIDHeader)
		if id != record.ID || reply.GetValues()[0] != "hr" {
			t.Errorf("%s: got the decision id %q and the reply %v", name, id, reply)
		}
	}
}

func TestAWithheldReplyFailsTheCallEvenIfTheHandlerIgnoresIt(t *testing.T) {
	t.Parallel()
	env, _, spec := start(t, "ListThings")
	client := connect.NewClient(connecthttp.NewTransport(env.Client(alice), env.URL()))
	if err := client.CallUnary(t.Context(), spec, new(probev1.Request), new(probev1.Reply)); connect.CodeOf(err) != connect.CodeInternal {
		t.Errorf("got %v", err)
	}
}
