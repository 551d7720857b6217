// Command notes is a small service on SQLite, guarded by Postern. Its defaults
// suit the token issuer of `postern serve --dev`.
package main

import (
	"context"
	"errors"
	"flag"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
)

var (
	listen   = flag.String("listen", "127.0.0.1:8081", "address to serve on")
	database = flag.String("database", "notes.db", "SQLite file")
	folder   = flag.String("policy", "policy", "folder of CSV rules, reloaded when it changes")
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
	policy, err := casbin.Watch(os.DirFS(*folder))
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

	return serve(ctx, guard.LimitBody(mux))
}

// serve runs until ctx ends, and then lets the calls under way finish.
func serve(ctx context.Context, handler http.Handler) error {
	server := &http.Server{Addr: *listen, Handler: handler, ReadHeaderTimeout: 10 * time.Second, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true) // For gRPC clients.
	failed := make(chan error, 1)
	go func() { failed <- server.ListenAndServe() }()
	slog.InfoContext(ctx, "serving notes", "address", *listen)
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		return errors.Join(server.Shutdown(ctx), server.Close())
	}
}
