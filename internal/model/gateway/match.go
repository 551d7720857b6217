package gateway

import (
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
)

// Match is what routes make of a request: a question for a model, or a verdict of their own.
type Match struct {
	Request Request
	// Route is nil unless one route has the request.
	Route    *Route
	Action   string
	Resource model.Resource
	// Verdict is set if no model is to be asked.
	Verdict *decision.Decision
}

// IsPublic reports whether the request needs no token.
func (m *Match) IsPublic() bool { return m.Verdict != nil && m.Verdict.Allowed }

// Refused returns the match of a request that could not be read.
func Refused(cause error) *Match {
	return settled(Request{}, nil, decision.Deny(decision.InvalidResource, cause.Error()))
}

func settled(request Request, route *Route, verdict decision.Decision) *Match {
	if route != nil {
		verdict.Rule, verdict.Object = route.GetMatch(), decision.Object(route.ID())
	}
	return &Match{Request: request, Route: route, Resource: model.Resource{PolicyScope: model.PolicyScope{Model: Name}}, Verdict: &verdict}
}

func (t *table) Match(request Request) *Match {
	route, refusal := t.find(request)
	if refusal != nil {
		return settled(request, nil, refusal.Decision())
	}
	return route.resolve(request)
}

func segmentsOf(path string) []string { return strings.Split(strings.TrimPrefix(path, "/"), "/") }

// find returns the route that precedes all others that match.
func (t *table) find(request Request) (*Route, *model.Refusal) {
	segments := segmentsOf(request.Path)
	var matching, similar []*Route
	for _, route := range t.candidates(request.Host, segments) {
		switch {
		case !methodCovers(route.pattern.method, request.Method):
		case route.pattern.matchesPath(segments):
			matching = append(matching, route)
		default:
			similar = append(similar, route)
		}
	}
	if len(matching) == 0 {
		return nil, &model.Refusal{Code: decision.NoMatch, Detail: "no route matches the request"}
	}
	best := matching[0]
	for _, route := range matching[1:] {
		if route.pattern.precedes(&best.pattern) {
			best = route
		}
	}
	if at := slices.IndexFunc(matching, func(other *Route) bool { return !best.pattern.precedes(&other.pattern) }); at >= 0 {
		return nil, ambiguous("the routes %q and %q both match, and neither is the more specific", best, matching[at])
	}
	// Many routers serve /ADMIN and /admin/ as /admin, so those must not pass as a wider route's.
	if at := slices.IndexFunc(similar, func(other *Route) bool { return other.pattern.mayPrecede(&best.pattern) }); at >= 0 {
		return nil, ambiguous("the route %q matches, but so does %q if letter case and a final slash do not count", best, similar[at])
	}
	return best, nil
}

func ambiguous(format string, a, b *Route) *model.Refusal {
	return &model.Refusal{Code: decision.InvalidResource, Detail: fmt.Sprintf(format, a.GetName(), b.GetName())}
}

// resolve takes a request that the route matches.
func (r *Route) resolve(request Request) *Match {
	if r.GetPublic() {
		return settled(request, r, decision.Decision{Allowed: true, Code: decision.Allowed, Detail: "the route is public"})
	}
	inPath := r.pattern.values(segmentsOf(request.Path))
	resource, err := r.resource(request.Path, func(variable string) string {
		switch variable {
		case methodVariable:
			return request.Method
		case hostVariable:
			return request.Host
		case pathVariable:
			return request.Path
		default:
			return inPath(variable)
		}
	})
	if err != nil {
		return settled(request, r, decision.Deny(decision.InvalidResource, err.Error()))
	}
	match := &Match{Request: request, Route: r, Action: r.GetAction(), Resource: resource}
	if match.Action == MethodAction {
		match.Action = request.Method
	}
	return match
}

func (r *Route) resource(path string, valueOf func(variable string) string) (resource model.Resource, err error) {
	if r.remote != nil {
		return resourceOf(r.remote.Fill(valueOf))
	}
	resource = guard.Resource(r.GetResourceType(), make(map[string]string, len(r.dimensions)))
	resource.RuleSet = r.GetRuleSet()
	if resource.Type == PathType {
		resource.Type = path
	}
	for _, d := range r.dimensions {
		if resource.Dimensions[d.key], err = d.value.Fill(valueOf); err != nil {
			break
		}
	}
	return resource, err
}

func resourceOf(filled remote.Resource) (model.Resource, error) {
	switch {
	case filled.Err != nil:
		return model.Resource{}, filled.Err
	case filled.Model == remote.Relations:
		return relations.Resource(filled.Names[0]), nil
	case filled.Model == remote.IAM:
		return iam.Resource(filled.Names[0]), nil
	case filled.Model == remote.Apps:
		return apps.ResourceOf(&posternv1.AppResource{Tenant: filled.Tenant, Application: filled.Application, Name: filled.Names[0], Type: filled.Type}), nil
	default:
		return abac.ValuesResource(filled.Names), nil
	}
}
