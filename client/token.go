package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"connectrpc.com/connect"
	"golang.org/x/oauth2"
)

// errNoToken marks a request that was not sent, for lack of a token.
var errNoToken = errors.New("the token source gave no token")

// tokenFetcher lets requests share a call of a token source, and give up on it, which the source cannot.
// One that hangs holds one goroutine. Under package singleflight it would also hold a channel for each request.
type tokenFetcher struct {
	source oauth2.TokenSource

	mu      sync.Mutex
	pending *tokenFetch
}

// tokenFetch has its result once done is closed.
type tokenFetch struct {
	done  chan struct{}
	token *oauth2.Token
	err   error
}

func (f *tokenFetcher) token(ctx context.Context) (*oauth2.Token, error) {
	fetch := f.join()
	select {
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", errNoToken, ctx.Err())
	case <-fetch.done:
	}
	switch {
	case fetch.err != nil:
		return nil, connect.NewError(tokenErrorCode(fetch.err), fmt.Errorf("%w: %w", errNoToken, fetch.err))
	case fetch.token == nil || fetch.token.AccessToken == "":
		return nil, connect.NewError(connect.CodeUnauthenticated, errNoToken)
	default:
		return fetch.token, nil
	}
}

// join returns the pending fetch, which it starts if there is none.
func (f *tokenFetcher) join() *tokenFetch {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.pending == nil {
		f.pending = &tokenFetch{done: make(chan struct{})}
		go f.run(f.pending)
	}
	return f.pending
}

func (f *tokenFetcher) run(fetch *tokenFetch) {
	fetch.token, fetch.err = f.source.Token()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.pending = nil
	close(fetch.done)
}

// tokenErrorCode tells an issuer's refusal from its outage, which is worth another attempt.
func tokenErrorCode(err error) connect.Code {
	refusal, ok := errors.AsType[*oauth2.RetrieveError](err)
	if ok && refusal.Response != nil && refusal.Response.StatusCode < 500 && refusal.Response.StatusCode != http.StatusTooManyRequests {
		return connect.CodeUnauthenticated
	}
	return connect.CodeUnavailable
}
