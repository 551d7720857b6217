package admin

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// guardAccess scopes a rule set, and each of its earlier versions, by the set's name.
func guardAccess() map[*catalog.Kind]*access {
	dimensions := []string{"name"}
	return map[*catalog.Kind]*access{
		guard.RuleSetKind: {
			resourceType: guard.RuleSetKind.Name,
			dimensions:   dimensions,
			maxBytes:     2 * ruleset.MaxEncodedBytes,
			scope:        typed(func(_ catalog.Catalog, set *posternv1.RuleSet) Scope { return Scope{"name": set.GetName()} }),
			parseKey:     func(key string) (string, Scope) { return key, Scope{"name": key} },
			prepare:      prepareRuleSet,
			cascade:      deleteVersions,
		},
		guard.VersionKind: {
			resourceType: guard.RuleSetKind.Name,
			dimensions:   dimensions,
			maxBytes:     2 * ruleset.MaxEncodedBytes,
			scope: typed(func(_ catalog.Catalog, version *posternv1.ArchivedRuleSet) Scope {
				return Scope{"name": version.GetRuleSet()}
			}),
			parseKey: func(key string) (string, Scope) {
				name, _, _ := strings.Cut(key, "/")
				return key, Scope{"name": name}
			},
			ignores: ignoresVersion,
			prepare: requireRuleSet,
		},
	}
}

// OnRuleSet returns the resource that stands for an action on one rule set.
func OnRuleSet(name, action string) resolver.Resource {
	return accessByKind[guard.RuleSetKind].resource(action, Scope{"name": name})
}

// ReadableRuleSets yields the names of the rule sets that the caller may read, mounted or not, in order from the first above a name.
func (v *View) ReadableRuleSets(after string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, name := range guard.RuleSetNames(v.Policies) {
			if name > after && v.Allows(OnRuleSet(name, Read)) && !yield(name) {
				return
			}
		}
	}
}

// CheckNotMounted refuses a write to a rule set that the server reads from files.
func (v *View) CheckNotMounted(name string) error {
	if v.Mounted[name] != nil {
		return connect.NewError(connect.CodeFailedPrecondition,
			fmt.Errorf("this server reads the rule set %q from files; change those, or start it without --rules %s=PATH", name, name))
	}
	return nil
}

// Restore is [Tx.Put] for a rule set whose live files are those of an earlier version.
func (tx *Tx) Restore(set *posternv1.RuleSet, earlier *posternv1.RuleSetVersion) {
	_, before := tx.Put(guard.RuleSetKind, set)
	if version := set.GetLiveVersion(); tx.err == nil && version.GetNumber() != as[*posternv1.RuleSet](before).GetLiveVersion().GetNumber() {
		version.Restores, version.Previous = earlier.GetNumber(), earlier.GetPrevious()
	}
}

// prepareRuleSet fills in the versions of a set, and archives the one that it replaces. A stored set keeps
// its own history, whatever it is given. A new one keeps what it is given, so that an export loses nothing.
func prepareRuleSet(tx *Tx, stored, given proto.Message) error {
	before, set := as[*posternv1.RuleSet](stored), as[*posternv1.RuleSet](given)
	// Compiling is costly, and the guard is about to refuse this caller.
	if !tx.Can(guard.RuleSetKind, Write, set) {
		return connect.NewError(connect.CodePermissionDenied, errors.New("permission denied"))
	}
	known := before
	if before == nil {
		known = &posternv1.RuleSet{LiveVersion: set.GetLiveVersion(), ShadowVersion: set.GetShadowVersion()}
	}
	was := known.GetLiveVersion()
	if was.GetNumber() >= math.MaxInt64 && before == nil {
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("the version number of the rule set %q is out of range", set.GetName()))
	}
	set.LiveVersion, set.ShadowVersion = tx.versionOf(set.GetLive(), was), tx.versionOf(set.GetShadow(), known.GetShadowVersion())
	switch live := set.GetLiveVersion(); {
	case before == nil:
		live.Number, live.Previous = max(was.GetNumber(), 1), was.GetPrevious()
	case live.GetNumber() == 0:
		live.Number, live.Previous = was.GetNumber()+1, was.GetNumber()
		if err := tx.archive(before); err != nil {
			return err
		}
	default:
		set.Live = before.GetLive() // They differ at most in order or encoding, which is no change.
	}
	if proto.Equal(before, set) {
		return nil
	}
	return tx.CheckNotMounted(set.GetName())
}

// versionOf returns was if that describes the files, and otherwise a new version without a number.
func (tx *Tx) versionOf(files *posternv1.RuleFiles, was *posternv1.RuleSetVersion) *posternv1.RuleSetVersion {
	if files == nil {
		return nil
	}
	rules := guard.Compile(files, nil)
	tx.compiled = append(tx.compiled, rules)
	if was.GetChecksum() != "" && was.GetChecksum() == rules.Version.GetChecksum() {
		return proto.CloneOf(was)
	}
	version := proto.CloneOf(rules.Version)
	version.Time = tx.Now
	if tx.Caller != nil {
		version.Author = tx.Caller.Name()
	}
	return version
}

// archive keeps the live version of a set that is being replaced, and drops the oldest. The write needs no more rights for that.
func (tx *Tx) archive(set *posternv1.RuleSet) error {
	archived, err := guard.Archive(set)
	if err != nil {
		return err
	}
	tx.puts = append(tx.puts, catalog.Draft{Kind: guard.VersionKind, Message: archived})
	for _, earlier := range guard.Archived(tx.Catalog, set.GetName()) {
		if number := earlier.GetVersion().GetNumber(); !isKept(number, set.GetLiveVersion().GetNumber()+1) {
			tx.deletes = append(tx.deletes, catalog.ID{Kind: guard.VersionKind.Name, Key: guard.VersionKey(set.GetName(), number)})
		}
	}
	return nil
}

func isKept(earlier, live uint64) bool { return earlier < live && live-earlier < guard.KeptVersions }

// ignoresVersion lets a version be put only into the history of a set that the transaction creates.
func ignoresVersion(tx *Tx, given proto.Message) bool {
	archived := as[*posternv1.ArchivedRuleSet](given)
	id := catalog.ID{Kind: guard.RuleSetKind.Name, Key: archived.GetRuleSet()}
	if _, stored := tx.Catalog.Get(id); stored {
		return true
	}
	set := as[*posternv1.RuleSet](tx.written[id])
	return set != nil && !isKept(archived.GetVersion().GetNumber(), set.GetLiveVersion().GetNumber())
}

// requireRuleSet refuses a version without its set before it is inflated, so that a request has only a few for each set.
func requireRuleSet(tx *Tx, _, given proto.Message) error {
	id := catalog.ID{Kind: guard.RuleSetKind.Name, Key: as[*posternv1.ArchivedRuleSet](given).GetRuleSet()}
	if tx.written[id] == nil {
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("the bundle has a version of %s, but not that set", id))
	}
	return nil
}

func deleteVersions(tx *Tx, deleted proto.Message) {
	name := as[*posternv1.RuleSet](deleted).GetName()
	for _, archived := range guard.Archived(tx.Catalog, name) {
		tx.Delete(guard.VersionKind, guard.VersionKey(name, archived.GetVersion().GetNumber()))
	}
}
