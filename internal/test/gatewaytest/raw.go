package gatewaytest

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

// Send writes a request byte for byte, which net/http would correct or refuse. The outcome has no Served.
func Send(tb testing.TB, address, host string, request Request) Outcome {
	tb.Helper()
	conn, err := new(net.Dialer).DialContext(tb.Context(), "tcp", address)
	if err != nil {
		tb.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	lines := append([]string{request.Method + " " + request.Target + " HTTP/1.1", "Host: " + host}, request.Headers...)
	_, _ = fmt.Fprint(conn, strings.Join(lines, "\r\n"), "\r\n\r\n") // A server may answer before it has read it all.
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: request.Method})
	if err != nil {
		tb.Fatalf("%.80q: %v", request, err)
	}
	defer response.Body.Close()
	return Outcome{Status: response.StatusCode, Header: response.Header}
}
