package admin

import (
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Reading returns the caller's right to read an object that a reason names. One that is not stored is in every scope.
func (v *View) Reading(name decision.Object) engine.Reading {
	kind, err := models.KindNamed(name.Kind)
	if err != nil {
		return engine.Reading{Confined: true}
	}
	all := Everywhere(kind, Read)
	if v.Allows(all) {
		return engine.Reading{Allowed: true}
	}
	var reading engine.Reading
	if object, stored := v.Catalog.Get(catalog.ID(name)); stored {
		reading.Allowed, reading.Scope = v.Can(kind, Read, object), v.ScopeOf(kind, object)
	}
	reading.Confined = !reading.Allowed && v.filter(all.ResourceType, Read).DecideList(all.Dimensions).Allowed
	return reading
}
