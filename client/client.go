// Package client asks a Postern server for decisions, lists and filters.
//
//	central, err := client.New("https://postern.example.com", tokenSource)
//	allowed, err := central.Check(ctx, client.User("alice"), "reader", client.Object("project:web"))
//
// An error is never an allow. Every call has a deadline, and is tried again where that is safe.
//
// A call's error is a [*connect.Error]. Its code concerns this program's call to the server:
// permission_denied means that this program may not ask, not that the subject is denied.
//
// A program can link this package together with OpenTDF's SDK.
package client

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
)

// Client asks one server, or its replicas. It is safe for concurrent use, and a program needs only one.
type Client struct {
	servers []*server
	// preferred is the index of the server that is tried first.
	preferred atomic.Int64
	timeout   time.Duration
	// transport is nil if the program gave its own HTTP client.
	transport *http.Transport
	written   writtenRevision
}

// New returns a client of the server at url. It does not connect until it is asked something.
//
// Tokens is asked for each request, so it should cache, as those of package oauth2 do.
// The URL must be https, unless it is on loopback or [WithInsecureHTTP] is given.
func New(url string, tokens oauth2.TokenSource, options ...Option) (*Client, error) {
	config := config{urls: []string{url}, timeout: defaultTimeout}
	for _, option := range options {
		option.applyToClient(&config)
	}
	switch {
	case tokens == nil:
		return nil, errors.New("the token source is nil, but the server answers no call without a token")
	case config.timeout <= 0:
		return nil, fmt.Errorf("the timeout is %s, but must be positive", config.timeout)
	}
	client := &Client{timeout: config.timeout}
	if config.httpClient == nil {
		client.transport = newTransport()
		config.httpClient = &http.Client{Transport: client.transport}
	}
	sender := newSender(config.httpClient, tokens)
	for _, url := range config.urls {
		base, err := checkURL(url, config.insecure)
		if err != nil {
			return nil, err
		}
		client.servers = append(client.servers, newServer(sender, base))
	}
	return client, nil
}

// Close closes the client's idle connections. It leaves alone those of an HTTP client that it was given.
func (c *Client) Close() {
	if c.transport != nil {
		c.transport.CloseIdleConnections()
	}
}
