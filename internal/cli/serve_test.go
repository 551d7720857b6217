package cli_test

import (
	"bytes"
	"cmp"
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
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/postern-authz/postern/internal/devissuer/issuertest"
	"github.com/postern-authz/postern/internal/starter"
	"github.com/postern-authz/postern/internal/testkit"
)

const (
	aliceReads = " --subject user:alice --action read --attribute https://example.com/attr/team/value/platform"
)

// process is `postern serve`, running for real.
type process struct {
	*exec.Cmd

	url    string
	mu     sync.Mutex
	output bytes.Buffer
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

// await returns the first group of a pattern, once the process has printed it.
func (p *process) await(t *testing.T, pattern string) string {
	t.Helper()
	var match []string
	testkit.Eventually(t, "the server prints "+pattern, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		match = regexp.MustCompile(pattern).FindStringSubmatch(p.output.String())
		if match == nil && strings.Contains(p.output.String(), "\npostern: ") {
			t.Fatalf("the server stopped:\n%s", &p.output)
		}
		return match != nil
	})
	return match[1]
}

func (p *process) stop(t *testing.T) {
	t.Helper()
	if err := cmp.Or(p.Process.Signal(syscall.SIGTERM), p.Wait()); err != nil {
		t.Fatalf("%v:\n%s", err, &p.output)
	}
}

func serve(t *testing.T, flags string, environment ...string) *process {
	t.Helper()
	p := &process{Cmd: exec.CommandContext(t.Context(), "postern", strings.Fields("serve --listen 127.0.0.1:0 "+flags)...)} //nolint:gosec // the test's own flags
	p.Stdout, p.Stderr, p.Env = p, p, append(os.Environ(), environment...)
	p.output.WriteString("\n")
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.Wait() })
	p.url = "http://" + p.await(t, `msg=listening address=(\S+)`)
	return p
}

func (p *process) mint(t *testing.T, flags string) string {
	t.Helper()
	minted := run(t, "token mint --server "+p.url+" "+flags)
	minted.want(t, 0, ".")
	return strings.TrimSpace(minted.out)
}

func TestDevPrintsACommandThatWorks(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		testkit.Missing(t, "curl")
	}
	server := serve(t, "--dev")
	out, err := exec.CommandContext(t.Context(), "sh", "-c", server.await(t, `(?s)(curl .*\}')\n`)).Output() //nolint:gosec // pasting it is the test
	if err != nil || !bytes.Contains(out, []byte("DECISION_PERMIT")) {
		t.Errorf("got %s, %v", out, err)
	}
	server.stop(t)
	server.await(t, `("subject":"user:alice".*"caller":"user:dev".*"policy_matched":"[^"]*platform-team)`)
}

func TestCheckAndInspectAgainstAServer(t *testing.T) {
	t.Parallel()
	server := serve(t, "--dev")
	check := "check --server " + server.url + " --token "
	admin := server.mint(t, "--role admin")
	run(t, check+admin+" --subject user:zoe --role editor --role contractor --action delete --type docs.page").want(t, 1,
		"deny (EXPLICIT_DENY)\n  rule: p, role:contractor, docs.*, delete, *, deny\n")
	// This caller may ask, but not have the answer explained.
	if got := run(t, check+server.mint(t, "--subject client:standard")+aliceReads); got != (outcome{out: "allow (ALLOWED)\n"}) {
		t.Errorf("got %+v", got)
	}
	run(t, check+server.mint(t, "")+aliceReads).want(t, 2, "permission denied")

	inspect := "token inspect --issuer " + server.url + "/dev --audience "
	run(t, inspect+"postern "+server.mint(t, "--subject alice --client web --role ops")).want(t, 0, "subjects:\n  role:ops\n  user:alice\n  client:web\n  role:unknown\n")
	run(t, inspect+"postern --json "+server.mint(t, "--lifetime=-1h")).want(t, 1, `"refusal": "the token expired`)
	run(t, inspect+"other "+admin).want(t, 1, `audience`)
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
	server := serve(t, "", "POSTERN_CONFIG="+config, "POSTERN_AUDIENCE=postern", "POSTERN_LISTEN=overridden too")
	check := "check --server " + server.url + aliceReads + " --token "
	run(t, check+first.Token(t, "caller", "admin")).want(t, 1, "UNKNOWN_RESOURCE")
	run(t, check+second.Token(t, "caller", "ops")).want(t, 1, "UNKNOWN_RESOURCE")
	run(t, check+second.Token(t, "caller", "admin")).want(t, 2, "permission denied")
	run(t, check+first.Token(t, "caller", "admin")+" --attribute https://a.b").want(t, 2, "limit of 1 FQNs")
}

func TestAuditFileAndTelemetry(t *testing.T) {
	t.Parallel()
	var exported atomic.Bool
	collector := testkit.Serve(t, http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		exported.Store(exported.Load() || bytes.Contains(body, []byte("postern.authorize")))
	}))
	log := filepath.Join(t.TempDir(), "audit.log")
	server := serve(t, "--dev --metrics-listen 127.0.0.1:0 --audit "+log, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL)
	check := "check --server " + server.url + aliceReads + " --token " + server.mint(t, "--role admin")
	run(t, check).want(t, 0, "allow")

	if err := cmp.Or(os.Rename(log, log+".1"), server.Process.Signal(syscall.SIGHUP)); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the audit file is reopened", func() bool { _, err := os.Stat(log); return err == nil })
	run(t, check).want(t, 0, "allow")

	metrics := testkit.Fetch(t, http.DefaultClient, http.MethodGet, "http://"+server.await(t, `"serving metrics" address=(\S+)`)+"/metrics", "").Body
	for _, want := range []string{
		`postern_decisions_total{decision="allow",model="abac",reason="ALLOWED"} 2`, "postern_guard_duration_seconds_count 2",
		"postern_issuer_key_age_seconds{", "postern_policy_revision 1", `postern_reloads_total{result="failed"} 0`,
	} {
		if !strings.Contains(metrics, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	if got := testkit.Fetch(t, http.DefaultClient, http.MethodGet, server.url+"/metrics", ""); got.Status != http.StatusNotFound {
		t.Errorf("the API's port serves metrics: %d", got.Status)
	}

	server.stop(t)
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
	remote := serve(t, "--dev")
	testkit.WriteFile(t, dir+"/token", remote.mint(t, "--role admin")+"\n")

	for _, login := range []string{"-token-file " + dir + "/token", "-token-url " + remote.url + "/dev/token --entity-resolver-client-id admin --entity-resolver-client-secret x"} {
		server := serve(t, "--dev --tls-cert "+dir+"/cert --tls-key "+dir+"/key --entity-resolver "+remote.url+" --entity-resolver"+login)
		client := testkit.WithToken(certified.Client(), server.await(t, `Bearer (\S+)'`))
		if got := testkit.Fetch(t, client, http.MethodPost, server.await(t, `curl -sS (https://\S+)`), starter.Question); !strings.Contains(got.Body, "DECISION_PERMIT") {
			t.Errorf("got %+v", got)
		}
	}
	remote.await(t, `("subject":"client:admin".*ResolveEntities)`)
}
