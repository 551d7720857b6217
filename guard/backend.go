package guard

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/alias"
	"github.com/postern-authz/postern/resolver"
)

// Authorizer is a back end other than Casbin. It must be safe for concurrent use.
type Authorizer interface {
	// Authorize decides on one resource. An error or a panic denies.
	Authorize(ctx context.Context, request Request) (decision.Decision, error)
}

// AuthorizerFunc makes a function an [Authorizer].
type AuthorizerFunc func(ctx context.Context, request Request) (decision.Decision, error)

// Authorize calls f.
func (f AuthorizerFunc) Authorize(ctx context.Context, request Request) (decision.Decision, error) {
	return f(ctx, request)
}

// Request is a question to an [Authorizer].
type Request struct {
	resolver.Resource

	Caller *identity.Principal
	// Path is the RPC's procedure, or the URL's path.
	Path string
	// List asks whether some row could be allowed. Each row then comes as a
	// request of its own, without List.
	List bool
}

// target is the method or route that was called, as path rules see it.
type target struct {
	path, action string
	// method is the HTTP method of a route, and empty for an RPC.
	method string
	// declared is whether it has a resolver or a declaration.
	declared bool
	// escaped is set for a route whose URL's path has a percent escape.
	escaped bool
	// deniesOnly is set for the resource that stands for a method whose others are all remote.
	deniesOnly bool
}

func rpcTarget(procedure string, declared bool) target {
	return target{path: procedure, action: resolver.ActionOf(procedure), declared: declared}
}

func httpTarget(method, path string, declared bool) target {
	return target{path: path, action: actionOfHTTP(method), method: strings.ToUpper(method), declared: declared}
}

// asDeclared returns the target under which to decide the resources that a handler names.
func (t target) asDeclared() target {
	t.declared = true
	return t
}

// backend is what decides a request: a version of the Casbin rules, or an Authorizer.
type backend struct {
	casbin.Version

	authorizer Authorizer
}

// decide answers a request. For a list, it also returns the filter for its rows.
func (b backend) decide(ctx context.Context, target target, request Request) (_ decision.Decision, rows *casbin.Filter) {
	if target.deniesOnly {
		return b.decideDenies(ctx, target, request), nil
	}
	if request.List {
		rows = b.filter(ctx, target, request).Declaring(slices.Sorted(maps.Keys(request.Dimensions))...)
	}
	switch {
	case b.authorizer != nil:
		return authorizeSafely(ctx, b.authorizer, request), rows
	case request.List:
		return b.heedDefaultAction(target, request, rows.DecideList(request.Dimensions)), rows
	case b.Policy.Mode().UsesPaths(target.declared):
		return b.decidePath(target, request.Caller), nil
	default:
		asked := casbin.Request(request.Resource)
		asked.Action = b.actionFor(target, asked.ResourceType, asked.Action)
		return b.heedDefaultAction(target, request, b.Policy.WithClaims(request.Caller.Claims).Enforce(subjectsOf(request.Caller), asked)), nil
	}
}

func (b backend) decidePath(target target, caller *identity.Principal) decision.Decision {
	verdict := b.Policy.WithClaims(caller.Claims).EnforcePath(subjectsOf(caller), target.path, b.actionFor(target, target.path, target.action))
	return b.heedDefaultAction(target, Request{Resource: resolver.Resource{ResourceType: target.path, Action: target.action}, Caller: caller}, verdict)
}

// filter decides the requests that differ from this one only in their dimensions.
func (b backend) filter(ctx context.Context, target target, request Request) *casbin.Filter {
	switch {
	case b.authorizer != nil:
		return casbin.FilterFunc(func(dimensions map[string]string) decision.Decision {
			row := request
			row.Dimensions, row.List = dimensions, false
			return authorizeSafely(ctx, b.authorizer, row)
		})
	case b.Policy.Mode().UsesPaths(target.declared):
		return casbin.ConstantFilter(b.decidePath(target, request.Caller))
	default:
		action := b.actionFor(target, request.ResourceType, request.Action)
		return b.Policy.WithClaims(request.Caller.Claims).Filter(subjectsOf(request.Caller), request.ResourceType, action)
	}
}

func authorizeSafely(ctx context.Context, authorizer Authorizer, request Request) (verdict decision.Decision) {
	defer func() {
		if cause := recover(); cause != nil {
			verdict = decision.Deny(decision.Error, fmt.Sprintf("the authorizer panicked: %v", cause))
		}
	}()
	verdict, err := authorizer.Authorize(ctx, request)
	switch {
	case err != nil:
		return decision.Deny(decision.Error, err.Error())
	case verdict.Code != "":
	case verdict.Allowed:
		verdict.Code = decision.Allowed
	default:
		verdict.Code = decision.NoMatch
	}
	return verdict
}

// subjectsOf returns the caller's subjects, with the second name that denies reach, if it has one.
func subjectsOf(caller *identity.Principal) []string {
	return alias.ForDenies(caller.Subjects(), alias.Of(caller.Name(), caller.ClientID))
}
