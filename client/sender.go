package client

import (
	"fmt"
	"net"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"go.opentelemetry.io/otel/propagation"
	"golang.org/x/oauth2"
)

func newTransport() *http.Transport {
	return &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: 3 * time.Second}).DialContext,
		TLSHandshakeTimeout: 5 * time.Second,
		ForceAttemptHTTP2:   true,
		// Without pings, every call would go on using a connection whose peer has vanished.
		HTTP2:               &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second},
		MaxIdleConnsPerHost: 100,
		IdleConnTimeout:     time.Minute,
	}
}

// sender adds the token to each request, and sends it to that request's URL alone.
type sender struct {
	http   http.Client
	tokens *tokenFetcher
}

func newSender(httpClient *http.Client, tokens oauth2.TokenSource) *sender {
	sender := &sender{http: *httpClient, tokens: &tokenFetcher{source: tokens}}
	sender.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return sender
}

// withoutTimeout returns a sender for streams, which an HTTP client's timeout would cut off.
func (s *sender) withoutTimeout() *sender {
	unbounded := *s
	unbounded.http.Timeout = 0
	return &unbounded
}

// Do implements [connect.HTTPClient].
func (s *sender) Do(request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	token, err := s.tokens.token(ctx)
	if err != nil {
		if request.Body != nil {
			_ = request.Body.Close() // It was not read.
		}
		return nil, err
	}
	request = request.Clone(ctx)
	token.SetAuthHeader(request)
	// The server's records then have the trace id of the call that led to them.
	propagation.TraceContext{}.Inject(ctx, propagation.HeaderCarrier(request.Header))
	response, err := s.http.Do(request) //nolint:gosec // The program configured this URL.
	if err != nil || response.StatusCode/100 != 3 {
		return response, err
	}
	_ = response.Body.Close() // It is not read.
	return nil, connect.NewError(connect.CodeFailedPrecondition,
		fmt.Errorf("%s redirects to %.200q, and a token follows no redirect; give the server's own URL", request.URL.Host, response.Header.Get("Location")))
}
