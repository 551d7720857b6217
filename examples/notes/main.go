// Command notes is a small service on SQLite, guarded by Postern. Its defaults
// suit the token issuer of `postern serve --dev`.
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
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
)

var (
	listen   = flag.String("listen", "127.0.0.1:8081", "address to serve on")
	database = flag.String("database", "notes.db", "SQLite file")
	folder   = flag.String("policy", "policy", "folder of CSV rules, reloaded when it changes")
	server   = flag.String("server", "", "URL of a Postern server, whose rule set \"notes\" is followed in place of the folder")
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
	store, err := openStore(ctx, *database)
	if err != nil {
		return err
	}
	defer store.Close()
	notes := &service{store: store}

	verifier, err := identity.NewVerifier(identity.Issuer{URL: *issuer, Audience: *audience}, identity.WithLogger(slog.Default()))
	if err != nil {
		return err
	}
	defer verifier.Close()
	policy, err := openRules(ctx)
	if err != nil {
		return err
	}
	defer policy.Close()
	guard, err := interceptor.New(verifier, policy, notes.registry(), interceptor.WithStrict())
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle(notes.handler(guard.HandlerOption()))

	return setup.Serve(ctx, *listen, guard.LimitBody(mux))
}

// source is a policy that keeps itself current.
type source interface {
	casbin.Source
	Close()
}

// openRules follows the server's rule set, or else a folder. Either way the guard decides in this process.
func openRules(ctx context.Context) (source, error) {
	if *server == "" {
		return casbin.Watch(os.DirFS(*folder))
	}
	central, err := setup.NewClient(ctx, *server, *issuer, "notes")
	if err != nil {
		return nil, err
	}
	return central.Follow(ctx, "notes")
}
