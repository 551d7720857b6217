package cli_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// newCertificate returns a self-signed certificate for loopback, and its key, in PEM.
func newCertificate(t *testing.T) (certPEM, keyPEM string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(certErr, keyErr); err != nil {
		t.Fatal(err)
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
}

func TestARenewedCertificateIsServedWithoutASignal(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	oldCert, oldKey := newCertificate(t)
	newCert, newKey := newCertificate(t)
	testkit.WriteFile(t, dir+"/cert", oldCert)
	testkit.WriteFile(t, dir+"/key", oldKey)
	server := clitest.Serve(t, "--dev --tls-cert "+dir+"/cert --tls-key "+dir+"/key")
	wantServed := func(cert string) {
		t.Helper()
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM([]byte(cert))
		dialer := tls.Dialer{Config: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}}
		conn, err := dialer.DialContext(t.Context(), "tcp", strings.TrimPrefix(server.URL, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.Close()
	}

	testkit.WriteFile(t, dir+"/cert", newCert)
	server.Await(t, `(the old TLS certificate stays in use)`)
	wantServed(oldCert)
	testkit.WriteFile(t, dir+"/key", newKey)
	server.Await(t, `(loaded a new TLS certificate)`)
	wantServed(newCert)
}

func TestOpenTelemetryVariables(t *testing.T) {
	t.Parallel()
	for variable, wantSpans := range map[string]bool{
		"OTEL_SDK_DISABLED=TRUE":            false,
		"OTEL_TRACES_EXPORTER=none":         false,
		"OTEL_SDK_DISABLED=false":           true,
		"OTEL_RESOURCE_ATTRIBUTES=a=b,oops": true,
	} {
		t.Run(variable, func(t *testing.T) {
			t.Parallel()
			var exported atomic.Bool
			collector := testkit.Serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { exported.Store(true) }))
			server := clitest.Serve(t, "--dev", "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL, variable)
			clitest.Run(t, "check --server "+server.URL+aliceReads+" --token "+server.Mint(t, "--role admin")).Want(t, 0, "allow")
			server.Stop(t)
			warned := strings.Contains(server.Printed(), "is malformed")
			if exported.Load() != wantSpans || warned != strings.HasSuffix(variable, "oops") {
				t.Errorf("spans exported: %t\n%s", exported.Load(), server.Printed())
			}
		})
	}
}

func TestSIGTERMStartsTheShutdownDelay(t *testing.T) {
	t.Parallel()
	server := clitest.Serve(t, "--dev --shutdown-delay 1h")
	check := "check --server " + server.URL + aliceReads + " --token " + server.Mint(t, "--role admin")
	healthIs := func(status int) func() bool {
		return func() bool {
			return testkit.Fetch(t, http.DefaultClient, http.MethodGet, server.URL+"/healthz", "").Status == status
		}
	}
	testkit.Eventually(t, "the server is ready", healthIs(http.StatusOK))
	server.Signal(t, syscall.SIGTERM)
	testkit.Eventually(t, "the server is unready", healthIs(http.StatusServiceUnavailable))
	clitest.Run(t, check).Want(t, 0, "allow")
}
