// Command projects is a small service whose guard asks a Postern server about
// relations. Its defaults suit `postern serve --dev`.
package main

import (
	"context"
	"flag"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"syscall"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/examples/internal/setup"
	"github.com/postern-authz/postern/examples/projects/gen/projectsv1/projectsv1connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/resolver"
)

var (
	listen   = flag.String("listen", "127.0.0.1:8082", "address to serve on")
	server   = flag.String("server", "http://127.0.0.1:8080", "URL of the Postern server")
	issuer   = flag.String("issuer", "http://127.0.0.1:8080/dev", "URL of the OpenID Connect issuer")
	audience = flag.String("audience", "postern", "audience that tokens must have")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		slog.Error(err.Error())
		os.Exit(1)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	verifier, err := identity.NewVerifier(identity.Issuer{URL: *issuer, Audience: *audience}, identity.WithLogger(slog.Default()))
	if err != nil {
		return err
	}
	defer verifier.Close()
	central, err := setup.NewClient(ctx, *server, *issuer, "projects")
	if err != nil {
		return err
	}
	defer central.Close()
	noRules, err := casbin.Parse(nil) // The server decides on every method.
	if err != nil {
		return err
	}
	registry := resolver.NewRegistry(projectsv1connect.ProjectServiceName)
	guard, err := interceptor.New(verifier, noRules, registry, central.GuardOption(), interceptor.WithStrict())
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle(projectsv1connect.NewProjectServiceHandler(&service{titles: map[string]string{}}, guard.HandlerOption()))

	return setup.Serve(ctx, *listen, guard.LimitBody(mux))
}
