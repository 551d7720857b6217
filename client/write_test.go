package client_test

import (
	"context"
	"net/http"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/client"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

const bobReadsWeb = "project:web#reader@user:bob"

// forkedStores are two servers that both have bobReadsWeb at revision 1, each in its own store. So the
// old one stands for a replica that never catches up, or for the store once it has been restored.
type forkedStores struct {
	current, old *servertest.Server
	// token is that of a writer that is confined to projects.
	token string
}

func forkStores(t *testing.T) forkedStores {
	t.Helper()
	rules, err := os.ReadFile("testdata/policy/rules.csv")
	if err != nil {
		t.Fatal(err)
	}
	files := servertest.Files{"rules.csv": string(rules)}
	current := servertest.Start(t, files, servertest.WithStore(servertest.NewSQLite(t)))
	old := servertest.Start(t, files, servertest.WithStore(servertest.NewSQLite(t)), func(config *service.Config) {
		config.Issuers = []identity.Issuer{current.Issuer.Config()}
	})
	stores := forkedStores{current, old, current.Issuer.Token(t, "caller", "linker")}
	for _, server := range []*servertest.Server{current, old} {
		if _, err := mustNew(t, server.URL, fixedToken(stores.token)).AddTuples(t.Context(), bobReadsWeb); err != nil {
			t.Fatal(err)
		}
	}
	return stores
}

// checkBob gives up long before a server stops waiting for a revision.
func checkBob(t *testing.T, central *client.Client, options ...client.CallOption) (bool, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	return central.Check(ctx, bob, "reader", webProject, options...)
}

func TestALaggingReplicaNeverUndoesTheClientsWrite(t *testing.T) {
	t.Parallel()
	stores := forkStores(t)
	// A replica reaches the store for a write, however far its answers lag.
	lagging := serveCounted(t, func(_ int64, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/postern.v1.PolicyService/Apply" {
			stores.current.ServeHTTP(w, r)
		} else {
			stores.old.ServeHTTP(w, r)
		}
	})
	tokens := fixedToken(stores.token)
	writer, other := mustNew(t, lagging.URL, tokens), mustNew(t, lagging.URL, tokens)
	revision, err := writer.DeleteTuples(t.Context(), bobReadsWeb)
	if err != nil {
		t.Fatal(err)
	}
	if allowed, err := other.Check(t.Context(), bob, "reader", webProject); !allowed {
		t.Fatalf("the replica does not lag: %v", err)
	}
	for range 3 {
		if allowed, err := checkBob(t, writer); allowed || err == nil {
			t.Errorf("the writer got %t, %v", allowed, err)
		}
	}
	if allowed, err := checkBob(t, other, client.WithMinRevision(revision)); allowed || err == nil {
		t.Errorf("with the write's revision, another client got %t, %v", allowed, err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if got, err := readList(writer.ListObjects(ctx, bob, "reader", "project")); len(got) > 0 || err == nil {
		t.Errorf("the writer's list is %v, %v", got, err)
	}
}

func TestTheClientRecoversFromARestoredStore(t *testing.T) {
	t.Parallel()
	stores := forkStores(t)
	var serving atomic.Pointer[servertest.Server]
	serving.Store(stores.current)
	front := serveCounted(t, func(_ int64, w http.ResponseWriter, r *http.Request) { serving.Load().ServeHTTP(w, r) })
	central := mustNew(t, front.URL, fixedToken(stores.token))
	if _, err := central.DeleteTuples(t.Context(), bobReadsWeb); err != nil {
		t.Fatal(err)
	}
	serving.Store(stores.old)
	for start := time.Now(); ; {
		if allowed, err := checkBob(t, central); allowed {
			break
		} else if time.Since(start) > 30*time.Second {
			t.Fatalf("the client still waits for a revision that is lost: %v", err)
		}
	}
}

func TestWrites(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	central := callerOf(t, server, "admin")
	for range 2 {
		if revision, err := central.AddTuples(t.Context(), bobReadsWeb); err != nil || revision != 1 {
			t.Errorf("got revision %d, %v", revision, err)
		}
	}
	_, err := central.DeleteTuples(t.Context(), bobReadsWeb, "project:web#reader@user:bbo")
	servertest.WantError(t, err, connect.CodeNotFound, "user:bbo")
	dry := &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, `entities: [{id: "user:carol"}]`), DryRun: true}
	if response, err := central.Apply(t.Context(), dry); err != nil || len(response.GetChanges()) != 1 {
		t.Errorf("got %v, %v", response, err)
	}
	if allowed, err := central.Check(t.Context(), bob, "reader", webProject); !allowed {
		t.Errorf("after a refused write and a dry run: %v", err)
	}
	_, err = callerOf(t, server, "standard").Apply(t.Context(), &posternv1.ApplyRequest{DryRun: true})
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
}
