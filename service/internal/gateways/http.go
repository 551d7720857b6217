package gateways

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Serve answers a request if it is a proxy's, and reports whether it is. Call it before
// any mux, which would redirect the paths that Envoy asks about, or answer their preflights.
func (d *Doors) Serve(writer http.ResponseWriter, request *http.Request) bool {
	// EscapedPath alone would decode %2F in a path that also has a character which should have been escaped.
	path := cmp.Or(request.URL.RawPath, request.URL.EscapedPath())
	switch target, isEnvoy := strings.CutPrefix(path, "/gateway/envoy"); {
	case isEnvoy:
		asked := &original{method: request.Method, host: request.Host, target: target + "?" + request.URL.RawQuery, header: request.Header}
		d.ask(request.Context(), asked, envoyTimeout(request.Header)).write(writer)
	case path == "/gateway/nginx":
		d.ask(request.Context(), reported(request.Header, "X-Original-Method", "X-Original-Host", "X-Original-Uri"), 0).write(writer)
	case path == "/gateway/forward":
		d.ask(request.Context(), reported(request.Header, "X-Forwarded-Method", "X-Forwarded-Host", "X-Forwarded-Uri"), 0).write(writer)
	case path == checkProcedure:
		d.check.ServeHTTP(writer, request)
	default:
		return false
	}
	return true
}

// reported reads the headers of one convention. A proxy passes on those of the other as its client wrote them.
func reported(header http.Header, method, host, target string) *original {
	asked := &original{header: header}
	only := func(name string) string {
		values := header[name]
		if len(values) != 1 {
			asked.err = cmp.Or(asked.err, fmt.Errorf("the proxy must send one %s header, and sent %d", name, len(values)))
			return ""
		}
		return values[0]
	}
	asked.method, asked.host, asked.target = only(method), only(host), only(target)
	return asked
}

// envoyTimeout returns zero if Envoy does not say how long it waits.
func envoyTimeout(header http.Header) time.Duration {
	milliseconds, _ := strconv.ParseInt(header.Get("X-Envoy-Expected-Rq-Timeout-Ms"), 10, 32)
	return time.Duration(milliseconds) * time.Millisecond
}

func (a answer) write(writer http.ResponseWriter) {
	header := writer.Header()
	for name, value := range a.headers {
		header[name] = []string{value}
	}
	header["Cache-Control"] = []string{"no-store"}
	// There is no body, since nginx closes a connection rather than read one.
	writer.WriteHeader(a.status)
}
