// Package snapshot holds all policy at one revision, and routes each question to
// the model that its resource belongs to. It names no model.
package snapshot

import (
	"slices"

	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Snapshot is all policy at one revision. It is immutable once it is shared.
type Snapshot struct {
	model.Settings

	Revision uint64
	// Catalog holds the objects that the directory, the routes and the policies were built from.
	Catalog   catalog.Catalog
	Directory directory.Directory
	Routes    gateway.Table
	Policies  model.Policies
	// Positions and Warnings are those of the objects, if they come from files.
	Positions Positions
	Warnings  catalog.Findings

	// ahead may be shared only by snapshots with the same objects.
	ahead *readAhead
}

// New returns the snapshot that has no objects, at revision 0.
func New(settings model.Settings) *Snapshot {
	empty := &Snapshot{Catalog: catalog.Empty, Directory: directory.Empty, Routes: gateway.Empty, Policies: model.Policies{}}
	for _, definition := range models.All {
		empty.Policies[definition.Name] = definition.Empty
	}
	return empty.WithSettings(settings)
}

// With returns the next revision: the snapshot with a change to its catalog.
func (s *Snapshot) With(change catalog.Result) *Snapshot {
	return &Snapshot{
		Settings:  s.Settings,
		Revision:  s.Revision + 1,
		Catalog:   change.Catalog,
		Directory: s.Directory.Apply(change.Changes),
		Routes:    s.Routes.Apply(change.Changes),
		Policies:  s.apply(model.Update{Catalog: change.Catalog, Settings: s.Settings, Changes: change.Changes}),
		ahead:     newReadAhead(),
	}
}

// WithSettings returns the same revision under other settings.
func (s *Snapshot) WithSettings(settings model.Settings) *Snapshot {
	next := *s
	next.Settings = settings
	next.Policies = s.apply(model.Update{Catalog: s.Catalog, Settings: settings})
	return &next
}

func (s *Snapshot) withMounted(mounted map[string]*ruleset.Rules) *Snapshot {
	settings := s.Settings
	settings.Mounted = mounted
	return s.WithSettings(settings)
}

func (s *Snapshot) apply(update model.Update) model.Policies {
	policies := make(model.Policies, len(s.Policies))
	for name, policy := range s.Policies {
		policies[name] = policy.Apply(update)
	}
	return policies
}

// FilterWarnings returns those of the warnings about objects that hold under the snapshot's settings.
func (s *Snapshot) FilterWarnings(warnings catalog.Findings) catalog.Findings {
	warnings = slices.Clone(warnings)
	for _, policy := range s.Policies {
		if filter, ok := policy.(model.WarningFilter); ok {
			warnings = slices.DeleteFunc(warnings, filter.Suppresses)
		}
	}
	return warnings
}
