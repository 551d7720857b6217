// Package setup has the start-up code that the example services share.
package setup

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"golang.org/x/oauth2/clientcredentials"

	"github.com/postern-authz/postern/client"
)

// NewClient returns a client of a Postern server that calls with the service's own token.
// The development issuer needs no CLIENT_SECRET. Another issuer has a token URL of its own.
func NewClient(ctx context.Context, server, issuer, clientID string) (*client.Client, error) {
	credentials := clientcredentials.Config{ClientID: clientID, ClientSecret: os.Getenv("CLIENT_SECRET"), TokenURL: issuer + "/token"}
	return client.New(server, credentials.TokenSource(context.WithoutCancel(ctx))) // Tokens are needed during shutdown too.
}

// Serve runs until ctx ends, and then lets the calls under way finish.
func Serve(ctx context.Context, address string, handler http.Handler) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true) // For gRPC clients.
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	slog.InfoContext(ctx, "listening", "address", listener.Addr().String())
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		return errors.Join(server.Shutdown(ctx), server.Close())
	}
}
