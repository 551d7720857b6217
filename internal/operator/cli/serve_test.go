package cli_test

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/postern-authz/postern/internal/operator/starter"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const aliceReads = " --subject user:alice --action read --attribute https://example.com/attr/team/value/platform"

func TestDevPrintsACommandThatWorks(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		testkit.Missing(t, "curl")
	}
	server := clitest.Serve(t, "--dev")
	out, err := exec.CommandContext(t.Context(), "sh", "-c", server.Await(t, `(?s)(curl .*\}')\n`)).Output() //nolint:gosec // pasting it is the test
	if err != nil || !bytes.Contains(out, []byte("DECISION_PERMIT")) {
		t.Errorf("got %s, %v", out, err)
	}
	server.Stop(t)
	server.Await(t, `("subject":"user:alice".*"caller":"user:dev".*"policy_matched":"[^"]*platform-team)`)
}

func TestCheckAndInspectAgainstAServer(t *testing.T) {
	t.Parallel()
	server := clitest.Serve(t, "--dev")
	check := "check --server " + server.URL + " --token "
	admin := server.Mint(t, "--role admin")
	clitest.Run(t, check+admin+" --subject user:zoe --role editor --role contractor --action delete --type docs.page").Want(t, 1,
		"deny (EXPLICIT_DENY)\n  rule: p, role:contractor, docs.*, delete, *, deny\n")
	// This caller may ask, but not have the answer explained.
	if got := clitest.Run(t, check+server.Mint(t, "--subject client:standard")+aliceReads); got != (clitest.Outcome{Out: "allow (ALLOWED)\n"}) {
		t.Errorf("got %+v", got)
	}
	clitest.Run(t, check+server.Mint(t, "")+aliceReads).Want(t, 2, "permission denied")

	inspect := "token inspect --issuer " + server.URL + "/dev --audience "
	clitest.Run(t, inspect+"postern "+server.Mint(t, "--subject alice --client web --role ops")).Want(t, 0, "subjects:\n  role:ops\n  user:alice\n  client:web\n  role:unknown\n")
	clitest.Run(t, inspect+"postern --json "+server.Mint(t, "--lifetime=-1h")).Want(t, 1, `"refusal": "the token expired`)
	clitest.Run(t, inspect+"other "+admin).Want(t, 1, `audience`)
}

func TestSettingsComeFromFlagsThenVariablesThenTheFile(t *testing.T) {
	t.Parallel()
	dir, first, second := t.TempDir(), issuertest.Start(t), issuertest.Start(t)
	config := filepath.Join(dir, "postern.yaml")
	testkit.WriteFile(t, filepath.Join(dir, "policy", "rules.csv"), "p, role:admin, *, *, *, allow\np, role:partner/ops, *, *, *, allow")
	testkit.WriteFile(t, config, `
listen: overridden by the flag
audience: overridden by the variable
issuer: `+first.URL()+`
policy: `+filepath.Join(dir, "policy")+`
roles_claim: [roles, groups]
max_fqns_per_resource: 1
issuers:
  - {url: "`+second.URL()+`", audience: postern, prefix: partner/}
`)
	server := clitest.Serve(t, "", "POSTERN_CONFIG="+config, "POSTERN_AUDIENCE=postern", "POSTERN_LISTEN=overridden too")
	check := "check --server " + server.URL + aliceReads + " --token "
	clitest.Run(t, check+first.Token(t, "caller", "admin")).Want(t, 1, "UNKNOWN_RESOURCE")
	clitest.Run(t, check+second.Token(t, "caller", "ops")).Want(t, 1, "UNKNOWN_RESOURCE")
	clitest.Run(t, check+second.Token(t, "caller", "admin")).Want(t, 2, "permission denied")
	clitest.Run(t, check+first.Token(t, "caller", "admin")+" --attribute https://a.b").Want(t, 2, "limit of 1 FQNs")
}

func TestAuditFileAndTelemetry(t *testing.T) {
	t.Parallel()
	var exported atomic.Bool
	collector := testkit.Serve(t, http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		exported.Store(exported.Load() || bytes.Contains(body, []byte("postern.authorize")))
	}))
	log := filepath.Join(t.TempDir(), "audit.log")
	server := clitest.Serve(t, "--dev --metrics-listen 127.0.0.1:0 --audit "+log, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL)
	check := "check --server " + server.URL + aliceReads + " --token " + server.Mint(t, "--role admin")
	clitest.Run(t, check).Want(t, 0, "allow")

	if err := os.Rename(log, log+".1"); err != nil {
		t.Fatal(err)
	}
	server.Signal(t, syscall.SIGHUP)
	testkit.Eventually(t, "the audit file is reopened", func() bool { _, err := os.Stat(log); return err == nil })
	clitest.Run(t, check).Want(t, 0, "allow")

	metrics := testkit.Fetch(t, http.DefaultClient, http.MethodGet, "http://"+server.Await(t, `"serving metrics" address=(\S+)`)+"/metrics", "").Body
	for _, want := range []string{
		`postern_decisions_total{decision="allow",model="abac",reason="ALLOWED"} 2`, "postern_guard_duration_seconds_count 2",
		"postern_issuer_key_age_seconds{", "postern_audit_failures_total 0", "postern_policy_revision 1", `postern_reloads_total{result="failed"} 0`,
	} {
		if !strings.Contains(metrics, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	if got := testkit.Fetch(t, http.DefaultClient, http.MethodGet, server.URL+"/metrics", ""); got.Status != http.StatusNotFound {
		t.Errorf("the API's port serves metrics: %d", got.Status)
	}

	server.Stop(t)
	for _, path := range []string{log + ".1", log} {
		// Each call needed read and explain, and got one answer.
		if lines := testkit.ReadFile(t, path); len(regexp.MustCompile(`"trace_id":"[0-9a-f]{32}"\}\n`).FindAllString(lines, -1)) != 3 {
			t.Errorf("%s holds:\n%s", path, lines)
		}
	}
	if !exported.Load() {
		t.Error("no span reached the collector")
	}
}

func TestTLSAndARemoteResolver(t *testing.T) {
	t.Parallel()
	certified := httptest.NewTLSServer(nil)
	t.Cleanup(certified.Close)
	key, err := x509.MarshalPKCS8PrivateKey(certified.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	testkit.WriteFile(t, dir+"/cert", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certified.Certificate().Raw})))
	testkit.WriteFile(t, dir+"/key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	remote := clitest.Serve(t, "--dev")
	testkit.WriteFile(t, dir+"/token", remote.Mint(t, "--role admin")+"\n")

	for _, login := range []string{"-token-file " + dir + "/token", "-token-url " + remote.URL + "/dev/token --entity-resolver-client-id admin --entity-resolver-client-secret x"} {
		server := clitest.Serve(t, "--dev --tls-cert "+dir+"/cert --tls-key "+dir+"/key --entity-resolver "+remote.URL+" --entity-resolver"+login)
		client := testkit.WithToken(certified.Client(), server.Await(t, `Bearer (\S+)'`))
		if got := testkit.Fetch(t, client, http.MethodPost, server.Await(t, `curl -sS (https://\S+)`), starter.Question); !strings.Contains(got.Body, "DECISION_PERMIT") {
			t.Errorf("got %+v", got)
		}
	}
	remote.Await(t, `("subject":"client:admin".*ResolveEntities)`)
}
