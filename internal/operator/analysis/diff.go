package analysis

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// DefaultMaxSteps is the bound on a comparison of guard rules, and on a row of a matrix that is found by asking.
const DefaultMaxSteps = 10_000_000

// ErrTooManySteps means that a comparison or a row reached its bound, and so has no result.
var ErrTooManySteps = errors.New("the analysis takes too many steps")

// DiffOptions adjust [Diff]. The zero value gives the defaults.
type DiffOptions struct {
	// Methods are compared one by one if the mode changes, as for [NewMethodMatrix].
	Methods []Method
	// MaxSteps bounds how many rules and subjects are examined for the rules and links that differ.
	MaxSteps int
}

// Difference is what an edit changes.
type Difference struct {
	OldMode casbin.Mode `json:"old_mode"`
	NewMode casbin.Mode `json:"new_mode"`
	// OwnModel is set if either policy has a Casbin model of its own. ModelChanged is in itself no difference.
	OwnModel     bool `json:"own_model,omitempty"`
	ModelChanged bool `json:"model_changed,omitempty"`
	// Sample says why only some requests were compared. It is empty if the changes are all that there are.
	Sample  string         `json:"sample,omitempty"`
	Changes []*Change      `json:"changes"`
	Objects []ObjectChange `json:"objects"`
}

// IsEmpty reports whether no difference was found. Unless it is a sample, the policies then mean the same.
func (d Difference) IsEmpty() bool {
	return d.OldMode == d.NewMode && len(d.Changes)+len(d.Objects) == 0
}

// Change is what a subject gains or loses by having one rule in only one of the policies.
type Change struct {
	Subject string `json:"subject"`
	Gains   bool   `json:"gains"`
	// Method is set if the change comes from another kind of rule deciding on that method.
	Method string `json:"method,omitempty"`
	// Access, minus Except, is what changes for a caller with only this subject. It is empty
	// for a deny that has an effect only together with one of With.
	Access []Access `json:"access"`
	Except []Access `json:"except,omitempty"`
	// With lists other subjects whose allows the deny overrides, within Denied.
	With   []string `json:"with,omitempty"`
	Denied *Access  `json:"denied,omitempty"`
	// Heirs lists the subjects that inherit this one through links, and whose access changes too.
	Heirs []string `json:"heirs,omitempty"`

	// Rule is in the new policy if Added, and otherwise in the old one. So is
	// Link, which is set if that is what differs. With [Difference.OwnModel], Rule is what
	// allows the access, if a line does, and DeniedBy is any line that denies it in the other policy.
	DeniedBy *Line   `json:"denied_by,omitempty"`
	Rule     Line    `json:"rule"`
	Link     *Line   `json:"link,omitempty"`
	Added    bool    `json:"added"`
	Example  Example `json:"example"`
}

// Example is a request that one policy allows and the other does not.
type Example struct {
	// Subjects are the caller's subjects, besides role:unknown.
	Subjects   []string          `json:"subjects"`
	Path       string            `json:"path,omitempty"`
	Type       string            `json:"type,omitempty"`
	Action     string            `json:"action"`
	Dimensions map[string]string `json:"dimensions,omitempty"`
	// Claims are by name, with dots for one within another.
	Claims map[string]json.RawMessage `json:"claims,omitempty"`
}

// ObjectChange is an object of a bundle that was added, removed or changed.
type ObjectChange struct {
	// Position is in the old policy for a removed object, and otherwise in the new one.
	source.Position

	Kind string `json:"kind"`
	Key  string `json:"key"`
	// Change is one of the constants below.
	Change string `json:"change"`
	// Fields are those in which a changed object differs.
	Fields []string `json:"fields,omitempty"`
}

// The values of [ObjectChange.Change].
const (
	Added   = "added"
	Removed = "removed"
	Changed = "changed"
)

// Diff compares two policies: guard rules as [DiffRules] does, and other objects by their content.
func Diff(before, after *snapshot.Snapshot, options DiffOptions) (Difference, error) {
	difference, err := DiffRules(before.Guard, after.Guard, options)
	if err != nil {
		return Difference{}, err
	}
	difference.Objects = diffObjects(before, after)
	return difference, nil
}

// DiffRules compares guard rules by their meaning. Unless the result is a sample, there is a change exactly
// if some caller has a request that one policy allows and the other does not. The only error is [ErrTooManySteps].
func DiffRules(before, after *casbin.Policy, options DiffOptions) (Difference, error) {
	d := Difference{OldMode: before.Mode(), NewMode: after.Mode(), OwnModel: HasOwnModel(before) || HasOwnModel(after), Changes: []*Change{}}
	steps := stepBudget(cmp.Or(options.MaxSteps, DefaultMaxSteps))
	switch {
	case !d.OwnModel:
		d.Changes = diffBuiltin(before, after, options, &steps)
	case before.Digest() != after.Digest():
		p := newProbe(before, after, &steps)
		d.Changes, d.Sample, d.ModelChanged = p.run(), p.sample, isModelChanged(before, after)
	}
	if steps < 0 {
		return Difference{}, ErrTooManySteps
	}
	slices.SortStableFunc(d.Changes, func(a, b *Change) int { return strings.Compare(a.Subject, b.Subject) })
	return d, nil
}

func diffBuiltin(before, after *casbin.Policy, options DiffOptions, steps *stepBudget) []*Change {
	old, now := newVersions(before, after, steps)
	changes := []*Change{}
	var operations []operation
	if old.mode != now.mode {
		operations = operationsOf(methodsOf(options.Methods, old.guardIndex, now.guardIndex))
	}
	for _, o := range operations {
		if old.mode.UsesPaths(o.declared) != now.mode.UsesPaths(o.declared) {
			changes = compare(changes, old.sideOf(o), now.sideOf(o))
		}
	}
	for _, isPath := range []bool{false, true} {
		a, b := newSide(old, old.index(isPath)), newSide(now, now.index(isPath))
		if len(options.Methods) > 0 && old.uses(isPath) != now.uses(isPath) {
			// Rules for the given methods have been compared above.
			a, b = old.sideExcluding(operations, a.ruleIndex), now.sideExcluding(operations, b.ruleIndex)
		}
		changes = compare(changes, a, b)
	}
	return changes
}

func diffObjects(before, after *snapshot.Snapshot) []ObjectChange {
	changes := []ObjectChange{}
	for _, change := range catalog.Diff(before.Catalog, after.Catalog) {
		id := catalog.ID{Kind: change.Kind.Name, Key: change.Key}
		object := ObjectChange{Position: after.Positions.Of(id), Kind: id.Kind, Key: id.Key, Change: Added}
		if change.After == nil {
			object.Position, object.Change = before.Positions.Of(id), Removed
		} else if change.Before != nil {
			object.Change, object.Fields = Changed, changedFields(change)
		}
		changes = append(changes, object)
	}
	slices.SortFunc(changes, func(a, b ObjectChange) int {
		return cmp.Or(strings.Compare(a.Kind, b.Kind), strings.Compare(a.Key, b.Key))
	})
	return changes
}

func changedFields(change catalog.Change) []string {
	var names []string
	before, after := change.Before.ProtoReflect(), change.After.ProtoReflect()
	for i := range before.Descriptor().Fields().Len() {
		field := before.Descriptor().Fields().Get(i)
		if before.Has(field) != after.Has(field) || !before.Get(field).Equal(after.Get(field)) {
			names = append(names, string(field.Name()))
		}
	}
	return names
}
