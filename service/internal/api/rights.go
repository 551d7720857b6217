package api

import (
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// rights implements [engine.Rights] for one call, whose resources all ask it the same things.
type rights struct {
	resourceType string
	filterFor    admin.Filters

	// There are two actions and two dimensions, so these are shorter than maps.
	filters []actionFilter
	used    []usedDimension
	view    *admin.View
}

type actionFilter struct {
	action string
	filter *casbin.Filter
}

type usedDimension struct {
	action, dimension string
	used              bool
}

func (r *rights) filter(action string) *casbin.Filter {
	for _, known := range r.filters {
		if known.action == action {
			return known.filter
		}
	}
	filter := r.filterFor(r.resourceType, action)
	r.filters = append(r.filters, actionFilter{action, filter})
	return filter
}

func (r *rights) UsesDimension(action, dimension string) bool {
	for _, known := range r.used {
		if known.action == action && known.dimension == dimension {
			return known.used
		}
	}
	used := r.filter(action).UsesDimension(dimension)
	r.used = append(r.used, usedDimension{action, dimension, used})
	return used
}

func (r *rights) Allows(action string, dimensions map[string]string) bool {
	return r.filter(action).Allows(dimensions)
}

func (r *rights) Reading(policy *snapshot.Snapshot, object decision.Object) engine.Reading {
	if r.view == nil || r.view.Snapshot != policy {
		r.view = admin.NewView(policy, r.filterFor)
	}
	return r.view.Reading(object)
}
