package client

import (
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"
)

// CallOption adds to one question, list or filter.
type CallOption interface{ applyToCall(config *callConfig) }

type callConfig struct {
	context        *structpb.Struct
	obligations    []string
	application    string
	minRevision    uint64
	explain        bool
	registeredOnly bool
	// err is what was wrong with an option.
	err error
}

type callOptionFunc func(*callConfig)

func (f callOptionFunc) applyToCall(config *callConfig) { f(config) }

func newCallConfig(options []CallOption) callConfig {
	var config callConfig
	for _, option := range options {
		option.applyToCall(&config)
	}
	return config
}

// WithContext gives facts about the request, for the policy's conditions. They are encoded as JSON.
func WithContext(facts map[string]any) CallOption {
	return callOptionFunc(func(c *callConfig) {
		var err error
		if c.context, err = structOf(facts); err != nil {
			c.err = fmt.Errorf("the context: %w", err)
		}
	})
}

// WithObligations declares, by their FQNs, the obligation values that this program can carry out.
// Any other obligation denies. The program must carry out those that come with an allow.
func WithObligations(fqns ...string) CallOption {
	return callOptionFunc(func(c *callConfig) { c.obligations = append(c.obligations, fqns...) })
}

// WithExplanation has each decision say which rule made it, or which came
// closest. This program needs the right to `explain`.
func WithExplanation() CallOption {
	return callOptionFunc(func(c *callConfig) { c.explain = true })
}

// WithMinRevision refuses a policy older than a revision, such as that of another
// program's write. A client needs none to see its own writes.
func WithMinRevision(revision uint64) CallOption {
	return callOptionFunc(func(c *callConfig) { c.minRevision = max(c.minRevision, revision) })
}

// WithRegisteredOnly has [Client.ListAppResources] list the registered instances of an open type, though others may be allowed too.
func WithRegisteredOnly() CallOption {
	return callOptionFunc(func(c *callConfig) { c.registeredOnly = true })
}

// WithApplication keeps [Client.ListAppResources] to one of the tenant's applications.
// In any other call it is the default of [App.Application].
func WithApplication(name string) CallOption {
	return callOptionFunc(func(c *callConfig) {
		if name == "" {
			c.err = errors.New("the application is empty")
		}
		c.application = name
	})
}

// invalid returns the error of a request that is not sent.
func invalid(cause error) error { return connect.NewError(connect.CodeInvalidArgument, cause) }

// badReply returns the error of a reply that no sound server gives.
func badReply(format string, args ...any) error {
	return connect.NewError(connect.CodeInternal, fmt.Errorf("the server's reply is refused: "+format, args...))
}

// checkRevision refuses a reply that is older than was asked.
func checkRevision(revision, minRevision uint64) error {
	if revision < minRevision {
		return badReply("it is from revision %d, and at least %d was asked for", revision, minRevision)
	}
	return nil
}
