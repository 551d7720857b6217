package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"go.opentelemetry.io/otel/propagation"
	"golang.org/x/oauth2"
	"golang.org/x/sync/singleflight"
)

// errNoToken marks a request that was not sent, for lack of a token.
var errNoToken = errors.New("the token source gave no token")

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
	http     http.Client
	tokens   oauth2.TokenSource
	fetching singleflight.Group
}

func newSender(httpClient *http.Client, tokens oauth2.TokenSource) *sender {
	sender := &sender{http: *httpClient, tokens: tokens}
	sender.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return sender
}

// Do implements [connect.HTTPClient].
func (s *sender) Do(request *http.Request) (*http.Response, error) {
	token, err := s.token(request.Context())
	if err != nil {
		if request.Body != nil {
			request.Body.Close()
		}
		return nil, err
	}
	request = request.Clone(request.Context())
	token.SetAuthHeader(request)
	// The server's records then have the trace id of the call that led to them.
	propagation.TraceContext{}.Inject(request.Context(), propagation.HeaderCarrier(request.Header))
	response, err := s.http.Do(request) //nolint:gosec // The program configured this URL.
	if err != nil || response.StatusCode/100 != 3 {
		return response, err
	}
	response.Body.Close()
	return nil, connect.NewError(connect.CodeFailedPrecondition,
		fmt.Errorf("%s redirects to %.200q, and a token follows no redirect; give the server's own URL", request.URL.Host, response.Header.Get("Location")))
}

// token gives up when ctx ends, which a token source cannot. One that hangs holds one goroutine.
func (s *sender) token(ctx context.Context) (*oauth2.Token, error) {
	select {
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", errNoToken, ctx.Err())
	case fetched := <-s.fetching.DoChan("", func() (any, error) { return s.tokens.Token() }):
		token, _ := fetched.Val.(*oauth2.Token)
		switch {
		case fetched.Err != nil:
			return nil, connect.NewError(tokenErrorCode(fetched.Err), fmt.Errorf("%w: %w", errNoToken, fetched.Err))
		case token == nil || token.AccessToken == "":
			return nil, connect.NewError(connect.CodeUnauthenticated, errNoToken)
		default:
			return token, nil
		}
	}
}

// tokenErrorCode tells an issuer's refusal from its outage, which is worth another attempt.
func tokenErrorCode(err error) connect.Code {
	refusal, ok := errors.AsType[*oauth2.RetrieveError](err)
	if ok && refusal.Response != nil && refusal.Response.StatusCode < 500 && refusal.Response.StatusCode != http.StatusTooManyRequests {
		return connect.CodeUnauthenticated
	}
	return connect.CodeUnavailable
}
