package interceptor

import (
	"maps"
	"slices"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/alias"
)

// enforceWithAlias adds the denies on the caller's other name, if it has one.
func enforceWithAlias(caller *identity.Principal, enforce func(subjects []string) decision.Decision) decision.Decision {
	verdict, name := enforce(caller.Subjects()), alias.Of(caller.Name(), caller.ClientID)
	if !verdict.Allowed || name == "" {
		return verdict
	}
	return unlessDenied(verdict, enforce([]string{name}))
}

func unlessDenied(verdict, other decision.Decision) decision.Decision {
	if other.Code == decision.ExplicitDeny || other.Code == decision.Error {
		return other
	}
	return verdict
}

func (b backend) enforcePath(caller *identity.Principal, target target) decision.Decision {
	return enforceWithAlias(caller, func(subjects []string) decision.Decision {
		return b.Policy.EnforcePath(subjects, target.path, target.action)
	})
}

// filterWithAlias decides row by row, and so has no SQL form, if the other name adds a deny.
func (b backend) filterWithAlias(request Request) *casbin.Filter {
	subjects, name := request.Caller.Subjects(), alias.Of(request.Caller.Name(), request.Caller.ClientID)
	own := b.Policy.Filter(subjects, request.ResourceType, request.Action)
	if name == "" || slices.Contains(subjects, name) {
		return own
	}
	both := b.Policy.Filter(append(subjects, name), request.ResourceType, request.Action)
	if sameDenies(own, both) {
		return own
	}
	return casbin.FilterFunc(func(row map[string]string) decision.Decision {
		return unlessDenied(own.Decide(row), both.Decide(row))
	})
}

func sameDenies(own, both *casbin.Filter) bool {
	ownAllows, ownDenies, ownErr := own.Conditions()
	allows, denies, err := both.Conditions()
	if ownErr != nil || err != nil {
		return false
	}
	// A filter that allows nothing reports no denies.
	return len(ownAllows) == 0 || (len(allows) > 0 && slices.EqualFunc(ownDenies, denies, maps.Equal))
}
