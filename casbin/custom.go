package casbin

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/custom"
)

// customRef is embedded under this name so that it is no field of the public API.
type customRef = custom.Ref

// custom returns the operator's model with its rules, or nil.
func (p *Policy) custom() *custom.Policy { return custom.Of(p) }

// WithClaims returns the policy for a caller with these claims, which a model of
// its own reads as r.sub.NAME. Without them, a matcher that needs one fails, and so denies.
func (p *Policy) WithClaims(claims *structpb.Struct) *Policy {
	if p == nil || p.custom() == nil || !p.custom().Model.ReadsClaims() {
		return p
	}
	return &Policy{customRef: p.customRef, mode: p.mode, digest: p.digest, warnings: p.warnings, claims: claims}
}

func compileCustom(mode Mode, model *custom.Model, rows custom.Rows, warnings []Problem) (*Policy, error) {
	compiled, err := custom.Compile(model, rows)
	if err != nil {
		return nil, err
	}
	digest := digestOf(func(writeLine func(string)) {
		writeLine(string(mode))
		for _, line := range model.Canonical() {
			writeLine(line)
		}
		// Adapters do not keep how rules and links are interleaved.
		for _, kind := range append([]string{"p"}, slices.Sorted(maps.Keys(model.Roles))...) {
			for _, row := range slices.Concat(rows.Rules, rows.Links) {
				if row.Type == kind {
					writeLine(row.String())
				}
			}
		}
		for _, name := range slices.Sorted(maps.Keys(rows.BareDenies)) {
			writeLine("for denies: " + name)
		}
		for _, link := range rows.DenyLinks {
			writeLine("for denies: " + link.String())
		}
	})
	return &Policy{customRef: custom.NewRef(compiled), mode: mode, digest: digest, warnings: warnings}, nil
}

// customFilter is a request to an operator's model, but for its dimensions.
type customFilter struct {
	policy  *custom.Policy
	request custom.Request
}

// filterByModel returns the filter for a resource type or a path, as it was asked for.
func (p *Policy) filterByModel(kind Mode, subjects []string, resource, action string) *Filter {
	matched, problem := checkRequest(kind, resource, action)
	switch dialect := p.custom().Model.Dialect; {
	case problem != "":
		return ConstantFilter(decision.Deny(decision.InvalidResource, problem))
	case dialect != custom.Stock && kind != p.mode:
		return ConstantFilter(decision.Deny(decision.NoMatch, ""))
	case dialect == custom.PrefixedPaths:
		resource = "/" + matched
	}
	f := &customFilter{p.custom(), custom.Request{Subjects: subjects, Claims: p.claims, ResourceType: resource, Action: action}}
	if p.custom().Model.Dialect == custom.PrefixedPaths {
		return &Filter{constant: new(f.decide(nil)), custom: f}
	}
	return &Filter{opaque: f.decide, custom: f}
}

func (f *customFilter) with(dimensions map[string]string) custom.Request {
	request := f.request
	request.Dimensions = dimensions
	return request
}

func (f *customFilter) decide(dimensions map[string]string) decision.Decision {
	return f.policy.Decide(f.with(dimensions))
}
