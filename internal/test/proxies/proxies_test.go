package proxies_test

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/test/gatewaytest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestNginx(t *testing.T) {
	t.Parallel()
	program := find("nginx", "/usr/sbin/nginx")
	if program == "" {
		testkit.Missing(t, "nginx")
	}
	site := newSite(t, "nginx.conf")
	main := site.write(t, "main.conf", `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
		http {
			access_log off;
			client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
			include nginx.conf;
		}`)
	site.test(t, program, "-e", "stderr", "-p", site.dir, "-c", main)
}

func TestCaddy(t *testing.T) {
	t.Parallel()
	program := find("caddy")
	if program == "" {
		testkit.Missing(t, "caddy")
	}
	site := newSite(t, "Caddyfile")
	main := site.write(t, "main.conf", "{\n admin off\n auto_https off\n default_bind 127.0.0.1\n}\nimport Caddyfile\n")
	site.test(t, program, "run", "--adapter", "caddyfile", "--config", main)
}

func TestTraefik(t *testing.T) {
	t.Parallel()
	program := find("traefik")
	if program == "" {
		t.Skip("needs traefik, which Debian does not have")
	}
	site := newSite(t, "traefik.yaml")
	site.test(t, program, "--entrypoints.web.address="+site.address, "--providers.file.filename="+filepath.Join(site.dir, "traefik.yaml"),
		"--global.checknewversion=false", "--global.sendanonymoususage=false")
}

func find(names ...string) (path string) {
	for _, name := range names {
		found, _ := exec.LookPath(name)
		path = cmp.Or(path, found)
	}
	return path
}

// site is a Postern and a service, with an example's configuration that has their addresses.
type site struct {
	postern *servertest.Server
	dir     string
	// address is for the proxy to listen on.
	address string
	served  atomic.Pointer[http.Header]
}

func newSite(t *testing.T, example string) *site {
	t.Helper()
	s := &site{postern: gatewaytest.Start(t), dir: t.TempDir()}
	service := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) { s.served.Store(&request.Header) }))
	t.Cleanup(service.Close)
	unused := httptest.NewUnstartedServer(nil).Listener
	s.address = unused.Addr().String()
	defer unused.Close()
	text, err := os.ReadFile(gatewaytest.Example(t, example))
	if err != nil {
		t.Fatal(err)
	}
	_, port, _ := net.SplitHostPort(s.address)
	s.write(t, example, strings.NewReplacer("127.0.0.1:8080", s.postern.Address, "127.0.0.1:9000", service.Listener.Addr().String(), ":8000", ":"+port).Replace(string(text)))
	return s
}

func (s *site) write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(s.dir, name)
	testkit.WriteFile(t, path, text)
	return path
}

// test runs the proxy until the test ends.
func (s *site) test(t *testing.T, program string, arguments ...string) {
	t.Helper()
	var output strings.Builder
	proxy := exec.CommandContext(t.Context(), program, arguments...) //nolint:gosec // The test names the proxy.
	proxy.Env, proxy.Dir, proxy.Stdout, proxy.Stderr = []string{"HOME=" + filepath.Join(s.dir, "home")}, t.TempDir(), &output, &output
	if err := proxy.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = proxy.Wait() // The end of the test's context has killed it.
		if t.Failed() {
			t.Logf("%.5000s", &output)
		}
	})
	s.await(t)
	gatewaytest.Run(t, s.postern, func(t *testing.T, request gatewaytest.Request) gatewaytest.Outcome {
		t.Helper()
		s.served.Store(new(http.Header))
		outcome := gatewaytest.Send(t, s.address, "localhost", request)
		outcome.Served = *s.served.Load()
		return outcome
	})
}

// await returns once the proxy has its configuration. It also checks that a client cannot choose the host.
func (s *site) await(t *testing.T) {
	t.Helper()
	health := gatewaytest.Request{Method: http.MethodGet, Target: "/healthz"}
	for start := time.Now(); s.served.Load() == nil; time.Sleep(20 * time.Millisecond) {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.address)
		if err == nil {
			_ = conn.Close()
			err = fmt.Errorf("got the status %d", gatewaytest.Send(t, s.address, "localhost", health).Status)
		}
		if time.Since(start) > time.Minute {
			t.Fatalf("the proxy does not serve: %v", err)
		}
	}
	gatewaytest.Send(t, s.address, "other.test", health)
	if got := s.postern.Trail.Last().Method; got != "GET localhost/healthz" {
		t.Errorf("with another site's host, the decision was on %s", got)
	}
}
