package testkit

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// Serve serves handler on loopback until the test ends. Its client speaks
// HTTP/2 in clear text; other clients may speak HTTP/1.1.
func Serve(tb testing.TB, handler http.Handler) *httptest.Server {
	tb.Helper()
	server := httptest.NewUnstartedServer(handler)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	server.Client().Transport = HTTP2Client(tb).Transport
	tb.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server
}

// HTTP2Client returns a client that speaks HTTP/2 in clear text.
func HTTP2Client(tb testing.TB) *http.Client {
	tb.Helper()
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	tb.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

// WithToken returns a client that presents a bearer token, unless that is empty.
func WithToken(client *http.Client, token string) *http.Client {
	if token == "" {
		return client
	}
	return WithHeader(client, "Authorization", "Bearer "+token)
}

// WithHeader returns a client that sets a header on each request.
func WithHeader(client *http.Client, name, value string) *http.Client {
	next := client.Transport
	if next == nil {
		next = http.DefaultTransport
	}
	return &http.Client{Transport: headerSetter{next, name, value}}
}

type headerSetter struct {
	next        http.RoundTripper
	name, value string
}

func (h headerSetter) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set(h.name, h.value)
	return h.next.RoundTrip(request)
}

// Reply is an HTTP response that has been read.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Fetch makes a request, with a JSON body if one is given.
func Fetch(tb testing.TB, client *http.Client, method, url, body string) Reply {
	tb.Helper()
	request, err := http.NewRequestWithContext(tb.Context(), method, url, strings.NewReader(body))
	if err != nil {
		tb.Fatal(err)
	}
	if body != "" {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := client.Do(request)
	if err != nil {
		tb.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		tb.Fatal(err)
	}
	return Reply{response.StatusCode, response.Header, string(content)}
}
