package guard

import (
	"context"
	"maps"
	"net/url"

	"github.com/postern-authz/postern/decision"
)

// deniedOnceDecoded returns the request with its percent escapes decoded, if the rules deny that.
// Some routers give a resolver "h%72", which the handler may go on to read as "hr". The decoded
// request needs no allow, since a service may as well use the value as it is.
func (b backend) deniedOnceDecoded(ctx context.Context, target target, request Request) (Request, decision.Decision, bool) {
	// A list's filter sees the rows' own values, and an Authorizer does not tell a deny from a missing allow.
	if !target.escaped || request.List || b.authorizer != nil {
		return request, decision.Decision{}, false
	}
	changed := false
	decode := func(value string) string {
		decoded, err := url.PathUnescape(value)
		if err != nil || decoded == value {
			return value
		}
		changed = true
		return decoded
	}
	if request.ResourceType != target.path { // The path is decoded already.
		request.ResourceType = decode(request.ResourceType)
	}
	request.Action = decode(request.Action)
	request.Dimensions = maps.Clone(request.Dimensions)
	for name, value := range request.Dimensions {
		request.Dimensions[name] = decode(value)
	}
	if !changed {
		return request, decision.Decision{}, false
	}
	verdict, _ := b.decide(ctx, target, request)
	return request, verdict, !verdict.Allowed && verdict.Code != decision.NoMatch
}
