// Package grpcguardtest tests a guarded grpc-go server in memory, with a [resolvertest.Env].
//
//	env := resolvertest.New(t, "p, role:hr, notes.*, *, namespace=hr, allow", registry)
//	server := grpcguard.NewServer(env.Guard().Guard)
//	notesv1.RegisterNoteServiceServer(server, notes)
//	alice := notesv1.NewNoteServiceClient(grpcguardtest.Dial(t, server, env.Token(resolvertest.User("alice", "hr"))))
//
//	_, err := alice.CreateNote(t.Context(), &notesv1.CreateNoteRequest{Namespace: "finance"})
//	env.Denied(t, err)
//
// [resolvertest.Env]: https://pkg.go.dev/github.com/postern-authz/postern/resolver/resolvertest#Env
package grpcguardtest

import (
	"context"
	"net"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"
)

// Server is a [grpc.Server], or one from grpcguard.NewServer.
type Server interface {
	Serve(listener net.Listener) error
	Stop()
	GracefulStop()
}

// Dial returns a connection to server that presents a bearer token, unless that is empty. Register
// the services first. A server may be dialled any number of times, and is stopped when the test ends.
// It opens no port, and works within a [testing/synctest] bubble.
func Dial(tb testing.TB, server Server, token string) *grpc.ClientConn {
	tb.Helper()
	listener := bufconn.Listen(64 << 10)
	conn, err := grpc.NewClient("passthrough:///grpcguardtest.invalid",
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithPerRPCCredentials(bearer(token)),
	)
	if err != nil {
		tb.Fatal(err)
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // It ends only when the server is stopped.
	tb.Cleanup(func() {
		_ = conn.Close() // The test may have closed it.
		server.Stop()
		server.GracefulStop() // Unlike Stop, it waits for the handlers, which must not outlive the test.
		serving.Wait()
	})
	return conn
}

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	headers := map[string]string{}
	if b != "" {
		headers["authorization"] = "Bearer " + string(b)
	}
	return headers, nil
}

func (bearer) RequireTransportSecurity() bool { return false }
