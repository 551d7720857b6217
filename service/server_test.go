package service_test

import (
	"context"
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"connectrpc.com/connect"
	"connectrpc.com/grpcreflect"

	"github.com/postern-authz/postern/audit"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func permits(t *testing.T, client authorizationv2connect.AuthorizationServiceClient) {
	t.Helper()
	got, err := client.GetDecision(t.Context(), single(t, chain(user("alice")), "read", values(engineering)))
	if got.GetDecision().GetDecision() != authzv2.Decision_DECISION_PERMIT {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestEveryProtocolWithAndWithoutTLS(t *testing.T) {
	t.Parallel()
	certified := httptest.NewUnstartedServer(nil)
	certified.EnableHTTP2 = true
	certified.StartTLS()
	t.Cleanup(certified.Close)
	plain := servertest.Start(t, files)
	secure := servertest.Start(t, files, func(config *service.Config) {
		config.TLS = &tls.Config{Certificates: certified.TLS.Certificates, MinVersion: tls.VersionTLS12}
	})
	secure.URL, secure.Client = "https://"+secure.Address, certified.Client()
	for _, server := range []*servertest.Server{plain, secure} {
		for _, protocol := range []connect.ClientOption{connect.WithProtoJSON(), connect.WithGRPC(), connect.WithGRPCWeb()} {
			permits(t, authorizationv2connect.NewAuthorizationServiceClient(server.As(t, "standard"), server.URL, protocol))
		}
	}
}

func TestStartUpRefusals(t *testing.T) {
	t.Parallel()
	issuers := []identity.Issuer{{URL: "http://127.0.0.1:1", Audience: "postern"}}
	folder := func(name, content string) fstest.MapFS { return fstest.MapFS{name: {Data: []byte(content)}} }
	for want, config := range map[string]service.Config{
		"no token issuer":   {},
		"audience":          {Issuers: []identity.Issuer{{URL: "http://127.0.0.1:1"}}},
		"no policy file":    {Issuers: issuers, Policy: folder("README", "")},
		"rules.csv:1:":      {Issuers: issuers, Policy: folder("rules.csv", "p, role:a, b, c, *, dney")},
		"policy.yaml:2:3":   {Issuers: issuers, Policy: folder("policy.yaml", "abac:\n  namspaces: []")},
		"must be positive":  {Issuers: issuers, Limits: service.Limits{Nesting: -1}},
		"needs a .csv file": {Issuers: issuers, Mode: "v1"},
	} {
		if _, err := service.New(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func health(t *testing.T, server *servertest.Server, query string) string {
	t.Helper()
	got := testkit.Fetch(t, server.Client, http.MethodGet, server.URL+"/healthz"+query, "")
	return http.StatusText(got.Status) + " " + strings.TrimSpace(got.Body)
}

func TestHealth(t *testing.T) {
	t.Parallel()
	const serving, notServing = `OK {"status":"SERVING"}`, `Service Unavailable {"status":"NOT_SERVING"}`
	server := servertest.Start(t, files)
	testkit.Eventually(t, "the keys are fetched", func() bool { return health(t, server, "") == serving })
	if got := health(t, server, "?service=nope"); !strings.Contains(got, "UNKNOWN") {
		t.Errorf("an unknown service is %s", got)
	}
	server.Trail.Break()
	if all, alive := health(t, server, "?service=all"), health(t, server, "?service=liveness"); all != notServing || alive != serving {
		t.Errorf("with the audit log failing, all is %s and liveness is %s", all, alive)
	}

	broken := testkit.Serve(t, http.NotFoundHandler())
	keyless := servertest.Start(t, files, func(config *service.Config) { config.Issuers[0].URL = broken.URL })
	if got := health(t, keyless, ""); got != notServing {
		t.Errorf("without the issuer's keys, got %s", got)
	}
}

func TestShutdownFinishesCallsAndEndsStreams(t *testing.T) {
	t.Parallel()
	entered, release := make(chan struct{}), make(chan struct{})
	server := servertest.Start(t, files, func(config *service.Config) {
		config.Audit = audit.SinkFunc(func(_ context.Context, records []audit.Record) error {
			if records[0].Caller != "" {
				close(entered)
				<-release
			}
			return nil
		})
	})
	stream := grpcreflect.NewClient(server.As(t, "standard"), server.URL, connect.WithGRPC()).NewStream(t.Context())
	defer stream.Close()
	if _, err := stream.ListServices(); err != nil {
		t.Fatal(err)
	}
	var group sync.WaitGroup
	group.Go(func() { permits(t, v2(t, server, "standard")) })
	<-entered
	group.Go(func() { _ = server.Stop() }) // The clean-up checks its result.
	testkit.Eventually(t, "shutdown begins", func() bool { return server.Ready() != nil })
	close(release)
	group.Wait()
}

func TestReload(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	client, path := v2(t, server, "standard"), filepath.Join(server.Dir, "rules.csv")
	request := single(t, chain(user("alice")), "write", handbook)
	expect := func(revision uint64, code string) {
		t.Helper()
		if got, err := client.GetDecision(t.Context(), request); got.GetRevision() != revision || got.GetDecision().GetReason().GetCode() != code {
			t.Fatalf("got %v, %v; want %s at revision %d", got, err, code, revision)
		}
	}
	failsWith := func(text string) {
		t.Helper()
		testkit.Eventually(t, "the reload fails with "+text, func() bool {
			return server.ReloadErr() != nil && strings.Contains(server.ReloadErr().Error(), text)
		})
	}

	testkit.WriteFile(t, path, rules+"p, user:alice, *, *, *, dney")
	failsWith("rules.csv:7:")
	expect(1, "ALLOWED")
	if got := health(t, server, ""); got != `OK {"status":"SERVING","reload":"FAILED"}` {
		t.Errorf("health is %s", got)
	}

	testkit.WriteFile(t, path, rules+"p, user:alice, *, *, *, deny")
	testkit.Eventually(t, "the reload succeeds", func() bool { return server.ReloadErr() == nil })
	expect(2, "EXPLICIT_DENY")

	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	failsWith("lost its .csv files")
	expect(2, "EXPLICIT_DENY")
}
