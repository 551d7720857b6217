package client

import (
	"net/http"
	"time"
)

// defaultTimeout leaves time for a second replica, after one has waited its 5 seconds for a revision.
const defaultTimeout = 10 * time.Second

// Option configures a [Client].
type Option interface{ applyToClient(config *config) }

type config struct {
	urls       []string
	timeout    time.Duration
	httpClient *http.Client
	insecure   bool
}

type optionFunc func(*config)

func (f optionFunc) applyToClient(config *config) { f(config) }

// WithReplicas adds the URLs of further replicas. The client stays with
// one until it fails, and then takes the next. It does not spread load.
func WithReplicas(urls ...string) Option {
	return optionFunc(func(c *config) { c.urls = append(c.urls, urls...) })
}

// WithTimeout bounds each call, or each page of a list, with all its attempts.
// The default is 10 seconds. A context's earlier deadline holds too.
func WithTimeout(timeout time.Duration) Option {
	return optionFunc(func(c *config) { c.timeout = timeout })
}

// WithHTTPClient sends requests through an HTTP client, such as one that trusts
// a private CA or traces its requests. Redirects are still not followed,
// and its Timeout does not apply to a [Follower].
func WithHTTPClient(httpClient *http.Client) Option {
	return optionFunc(func(c *config) { c.httpClient = httpClient })
}

// WithInsecureHTTP accepts http URLs of other machines. Tokens and answers
// then travel in clear text, unless something else, such as a mesh, encrypts them.
func WithInsecureHTTP() Option {
	return optionFunc(func(c *config) { c.insecure = true })
}
