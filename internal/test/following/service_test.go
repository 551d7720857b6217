package following_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/oauth2"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/resolver"
)

// TestMain makes the test binary a guarded service too.
func TestMain(m *testing.M) {
	if os.Getenv("FOLLOW_SERVERS") == "" {
		clitest.Main(m)
	} else if err := serveProbe(); err != nil {
		fmt.Fprintln(os.Stderr, "\npostern:", err)
		os.Exit(1)
	}
}

// serveProbe is a program as a user would write it. It logs to standard error, audit records included.
func serveProbe() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	central, err := newClient(os.Getenv("FOLLOW_TOKEN"), strings.Fields(os.Getenv("FOLLOW_SERVERS"))...)
	if err != nil {
		return err
	}
	rules, err := central.Follow(ctx, "notes", client.WithCacheDir(os.Getenv("FOLLOW_CACHE")))
	if err != nil {
		return err
	}
	defer rules.Close()
	verifier, err := identity.NewVerifier(identity.Issuer{URL: os.Getenv("FOLLOW_ISSUER"), Audience: "postern"})
	if err != nil {
		return err
	}
	defer verifier.Close()
	guard, err := interceptor.New(verifier, rules, resolver.NewRegistry(probev1connect.ProbeName))
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle(probev1connect.NewProbeHandler(probe{rules: rules}, guard.HandlerOption()))
	mux.HandleFunc("/ready", func(writer http.ResponseWriter, _ *http.Request) {
		if err := rules.Err(); err != nil {
			http.Error(writer, err.Error(), http.StatusServiceUnavailable)
		}
	})
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	for verifier.Ready() != nil && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	fmt.Fprintln(os.Stderr, "listening on", listener.Addr())
	server := &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}
	context.AfterFunc(ctx, func() { hangUp(server) })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func newClient(token string, urls ...string) (*client.Client, error) {
	return client.New(urls[0], oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token}), client.WithReplicas(urls[1:]...))
}

type probe struct {
	probev1connect.UnimplementedProbeHandler

	rules casbin.Source
}

func (probe) GetThing(context.Context, *probev1.Request) (*probev1.Reply, error) {
	return new(probev1.Reply), nil
}

// UpdateThings, given a namespace, waits until the rules change and then asks for that too.
func (p probe) UpdateThings(ctx context.Context, request *probev1.Request) (*probev1.Reply, error) {
	if request.GetNamespace() == "" {
		return new(probev1.Reply), nil
	}
	select {
	case <-p.rules.Current().Replaced:
	case <-ctx.Done():
	}
	dimensions := map[string]string{"namespace": request.GetNamespace()}
	reply := new(probev1.Reply)
	if interceptor.Authorize(ctx, resolver.Resource{ResourceType: "probe.thing", Action: "write", Dimensions: dimensions}) == nil {
		reply.Values = append(reply.Values, "authorized")
	}
	if interceptor.FilterFor(ctx, "probe.thing", "write").Allows(dimensions) {
		reply.Values = append(reply.Values, "shown")
	}
	return reply, nil
}

func (probe) Watch(ctx context.Context, _ *probev1.Request, stream *connect.ServerStream[probev1.Reply]) error {
	if err := stream.Send(new(probev1.Reply)); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}
