// Package gateways answers the proxies that ask whether to pass a request on: nginx, Traefik, Caddy and Envoy.
//
// Every answer is an allow or a denial, whatever goes wrong. Envoy can be set to
// allow a request when its authorizer fails, and a client could provoke a failure.
package gateways

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/service/internal/api"
)

// Doors serves every proxy's way of asking.
type Doors struct {
	backend *api.Backend
	guard   transport.Guard
	check   http.Handler
}

// New takes a guard that accepts the gateways' audiences, and no other.
func New(backend *api.Backend, tokens *guard.Guard) *Doors {
	doors := &Doors{backend: backend, guard: transport.Of(tokens)}
	doors.check = doors.newCheckHandler()
	return doors
}

// original is the request that a proxy asks about.
type original struct {
	method, host string
	// target is the raw path and query.
	target string
	header http.Header
	// err says why the proxy's report cannot be used.
	err error
}

// The headers by which frameworks let a client replace its request's method or path.
var (
	methodOverrides = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}
	pathOverrides   = []string{"X-Original-Url", "X-Rewrite-Url"}
)

func (o *original) parse() (gateway.Request, error) {
	if o.err != nil {
		return gateway.Request{}, o.err
	}
	if o.host == "" {
		return gateway.Request{}, errors.New("the request has no host")
	}
	request, err := gateway.ParseRequest(o.method, o.host, o.target)
	for name, values := range o.header {
		err = cmp.Or(err, checkHeaderName(name), checkPathOverride(request, name, values))
	}
	return request, err
}

// checkPathOverride accepts one that changes nothing, since some load balancers add it to every request.
func checkPathOverride(request gateway.Request, name string, values []string) error {
	if !slices.ContainsFunc(pathOverrides, func(override string) bool { return looksLike(name, override) }) {
		return nil
	}
	for _, value := range values {
		if named, err := gateway.ParseURL(request.Method, value); err != nil || named.Path != request.Path {
			return fmt.Errorf("the request has another path in the header %q, which some services take for its own", name)
		}
	}
	return nil
}

func checkHeaderName(name string) error {
	for _, override := range methodOverrides {
		if looksLike(name, override) {
			return fmt.Errorf("the request has the header %q, which some services take for the method", name)
		}
	}
	// A proxy replaces these two, but not their look-alikes.
	for _, own := range [...]string{subjectHeader, guard.DecisionIDHeader} {
		if looksLike(name, own) && !strings.EqualFold(name, own) {
			return fmt.Errorf("the request has the header %q, which some services take for %s", name, own)
		}
	}
	return nil
}

// looksLike reports whether CGI and its heirs may give two headers one variable, as they do A-B and A_B.
func looksLike(name, known string) bool {
	return len(name) == len(known) && strings.EqualFold(known, strings.Map(func(char rune) rune {
		if ('a' <= char && char <= 'z') || ('A' <= char && char <= 'Z') {
			return char
		}
		return '-'
	}, name))
}

// ask decides on a request. The proxy waits for as long as timeout, if that is not zero.
func (d *Doors) ask(ctx context.Context, asked *original, timeout time.Duration) (result answer) {
	defer func() {
		if cause := recover(); cause != nil {
			d.backend.Logger.ErrorContext(ctx, "a gateway check panicked", "cause", cause, "stack", string(debug.Stack()))
			result = forbidden("")
		}
	}()
	if timeout != 0 {
		// A token with an unknown key makes the verifier wait for its issuer, and a timeout is a failure.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout*3/4)
		defer cancel()
	}
	policy := d.backend.Live.Snapshot()
	request, err := asked.parse()
	if err != nil {
		path, _, _ := strings.Cut(asked.target, "?") // A query may hold secrets.
		name := strings.ToValidUTF8(fmt.Sprintf("%.32s %.255s%.500s", asked.method, asked.host, path), "\uFFFD")
		return d.askAnonymous(ctx, name, asked.header, policy, gateway.Refused(err))
	}
	match := policy.Routes.Match(request)
	if match.IsPublic() {
		return d.askAnonymous(ctx, request.String(), asked.header, policy, match)
	}
	ctx, err = d.guard.Identify(ctx, request.String(), identity.Request{Header: asked.header, Method: request.Method, Host: asked.host, Path: request.Path})
	if err != nil {
		return tokenRefused(err)
	}
	return d.askForCaller(ctx, policy, match)
}

// askAnonymous takes a match that has its verdict. Anyone can send such requests, so their records are bounded.
func (d *Doors) askAnonymous(ctx context.Context, name string, header http.Header, policy *snapshot.Snapshot, match *gateway.Match) answer {
	var id string
	record := func(ctx context.Context, records []audit.Record) (err error) {
		id, err = d.guard.RecordAnonymous(ctx, name, identity.Request{Header: header}, records[0])
		return err
	}
	call := &engine.Call{Items: []engine.Item{engine.AskRoute(nil, model.Question{}, match)}}
	switch result, err := d.backend.Engine.At(policy, record).Decide(ctx, call); {
	case err != nil:
		return forbidden("")
	case result.Decisions[0].Allowed:
		return allowed(anonymous, id)
	default:
		return forbidden(id)
	}
}

func (d *Doors) askForCaller(ctx context.Context, policy *snapshot.Snapshot, match *gateway.Match) answer {
	var (
		id         string
		isRecorded bool
	)
	record := func(ctx context.Context, records []audit.Record) error {
		err := guard.Record(context.WithoutCancel(ctx), records)
		isRecorded = true
		if err == nil {
			id = records[0].ID
		}
		return err
	}
	caller := api.Caller(ctx)
	subject, err := subjectOf(caller)
	var result engine.Result
	if err == nil {
		item := engine.AskRoute(engine.RequestToken{}, model.Question{CallerClientID: caller.ClientID}, match)
		result, err = d.backend.Engine.At(policy, record).Decide(ctx, &engine.Call{Items: []engine.Item{item}})
	}
	if err == nil && result.Decisions[0].Allowed {
		return allowed(subject, id)
	}
	if !isRecorded {
		_ = record(ctx, []audit.Record{{ // The answer is the same if this fails.
			Model: gateway.Name, Revision: policy.Revision, Subject: audit.Subject{Principal: caller.Name()},
			Decision: decision.Deny(decision.Error, fmt.Sprint(err)),
		}})
	}
	return forbidden(id)
}
