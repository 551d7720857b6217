// Package decide joins the policy models: it holds them as one immutable
// snapshot, and routes each question to the model that its resource belongs to.
// A decision is a pure function of a snapshot and a question.
package decide

import (
	"errors"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Snapshot is all policy at one revision. What it answers never changes once it is
// shared, and its zero value denies everything.
type Snapshot struct {
	Revision uint64
	Settings
	// Catalog holds the objects that the models below were built from.
	Catalog   catalog.Catalog
	Directory directory.Directory
	ABAC      abac.Policy
	IAM       iam.Policy
	Relations relations.Policy
	Apps      apps.Policy
	// Places is set if the objects come from files.
	Places Places
	// Warnings are those about the objects, if they come from files.
	Warnings catalog.Findings

	// ahead may be shared only by snapshots with the same models.
	ahead *readAhead
}

// Options say how a folder is read. The zero value gives the defaults.
type Options struct {
	Mode         casbin.Mode
	UserClaim    string
	MaxLineBytes int
	MaxFileBytes int64
	// Delegable is as in [Settings].
	Delegable []string
}

// Compile builds a snapshot from the files of a policy folder, and returns it
// with the warnings. Without a CSV file, the built-in guard rules apply.
func Compile(folder bundle.Folder, options Options) (*Snapshot, source.Problems, error) {
	var problems source.Problems
	guard, err := compileRules(folder.Rules, options)
	problems.AddError(err)
	problems.AddError(checkDelegable(options.Delegable))
	var result catalog.Result
	drafts, err := bundle.Decode(folder.Bundles)
	if err == nil {
		// Links are checked only in a whole bundle, or each unread object would show as dangling.
		result, err = catalog.Empty.Apply(drafts, nil)
	}
	problems.AddError(err)
	if err := problems.Err(); err != nil {
		return nil, nil, err
	}
	snapshot := (&Snapshot{Settings: Settings{Guard: guard, Delegable: options.Delegable}}).With(result)
	snapshot.Places, snapshot.Warnings = placesOf(drafts, result), snapshot.Standing(result.Warnings)
	warnings := append(snapshot.Warnings.Problems(), guard.Warnings()...)
	return snapshot, warnings.Sorted(), nil
}

func compileRules(files []source.File, options Options) (*casbin.Policy, error) {
	switch {
	case len(files) > 0:
		return casbin.Parse(files, casbin.WithMode(options.Mode), casbin.WithUserClaim(options.UserClaim),
			casbin.WithMaxLineBytes(options.MaxLineBytes), casbin.WithMaxFileBytes(options.MaxFileBytes))
	case options.Mode == casbin.ModePath:
		return nil, errors.New("mode v1 needs a .csv file with path rules; the built-in rules are resource rules")
	default:
		return casbin.Builtin(), nil
	}
}

// With returns the next revision: the snapshot with a change to its catalog.
func (s *Snapshot) With(change catalog.Result) *Snapshot {
	return &Snapshot{
		Revision:  s.Revision + 1,
		Settings:  s.Settings,
		Catalog:   change.Catalog,
		Directory: s.Directory.Apply(change.Changes),
		ABAC:      s.ABAC.Apply(change.Changes),
		IAM:       s.IAM.Apply(change.Changes),
		Relations: relations.PolicyOf(change.Catalog.Collection(relations.TupleKind)),
		Apps:      s.Apps.Apply(change.Changes),
		ahead:     newReadAhead(),
	}
}
