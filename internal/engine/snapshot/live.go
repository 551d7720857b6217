package snapshot

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Live holds the snapshot in force. Readers never wait for a writer.
type Live struct {
	updating sync.Mutex
	current  atomic.Pointer[State]
}

// State is a snapshot while it is in force.
type State struct {
	*Snapshot

	// History leads up to the snapshot.
	History History
	// Replaced is closed once another state is in force.
	Replaced chan struct{}

	// objectsID differs between any two sets of objects, which the revision does not.
	objectsID func() string
}

// NewLive starts with a snapshot that denies everything, at revision 0.
func NewLive() *Live {
	live := new(Live)
	live.current.Store(&State{Snapshot: New(model.Settings{}), Replaced: make(chan struct{}), objectsID: constant("")})
	return live
}

// State returns the state in force.
func (l *Live) State() *State { return l.current.Load() }

// Snapshot returns the snapshot in force.
func (l *Live) Snapshot() *Snapshot { return l.State().Snapshot }

// Current implements [casbin.Source].
func (l *Live) Current() casbin.Version {
	state := l.State()
	return casbin.Version{Policy: state.Guard, Revision: state.Revision, Replaced: state.Replaced}
}

// Await returns the first snapshot whose revision is at least the given one.
func (l *Live) Await(ctx context.Context, revision uint64) (*Snapshot, error) {
	for {
		state := l.State()
		if state.Revision >= revision {
			return state.Snapshot, nil
		}
		select {
		case <-state.Replaced:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// Reload puts a policy folder's snapshot in force, as the next revision. The mounted rule sets stay.
func (l *Live) Reload(snapshot *Snapshot) {
	// Many servers are never asked for their digest.
	objectsID := sync.OnceValue(func() string { return hashObjects(snapshot.Catalog) })
	l.update(func(state *State) {
		snapshot := snapshot.withMounted(state.Mounted)
		snapshot.Revision = state.Revision + 1
		state.History = state.History.with(Event{snapshot.Revision, catalog.Diff(state.Catalog, snapshot.Catalog)})
		state.Snapshot, state.objectsID = snapshot, objectsID
	})
}

// Configure changes the settings alone, but for the mounted rule sets. The revision stays, as it is the store's.
func (l *Live) Configure(settings model.Settings) {
	l.update(func(state *State) {
		settings.Mounted = state.Mounted
		state.Snapshot = state.WithSettings(settings)
	})
}

// Mount puts the files of a rule set in force. The revision stays, as it counts changes to objects and to the policy folder.
func (l *Live) Mount(name string, rules *ruleset.Rules) {
	l.update(func(state *State) {
		mounted := map[string]*ruleset.Rules{}
		maps.Copy(mounted, state.Mounted)
		mounted[name] = rules
		state.Snapshot = state.withMounted(mounted)
	})
}

// Commit applies a change that was made to the catalog in force, as the next revision.
// The store's nonce tells it from other revisions of that number.
func (l *Live) Commit(change catalog.Result, nonce string) {
	l.update(func(state *State) {
		state.Snapshot, state.objectsID = state.With(change), constant(nonce)
		state.History = state.History.with(Event{state.Revision, change.Changes})
	})
}

// Restart replaces all objects by those that were added to an empty catalog.
// What came before is no longer the history of what is in force.
func (l *Live) Restart(revision uint64, objects catalog.Result, nonce string) {
	l.update(func(state *State) {
		state.Snapshot = New(state.Settings).With(objects)
		state.Revision, state.objectsID = revision, constant(nonce)
		state.History = History{Epoch: state.History.Epoch + 1, from: revision}
	})
}

func (l *Live) update(change func(*State)) {
	l.updating.Lock()
	defer l.updating.Unlock()
	before := l.State()
	after := &State{Snapshot: before.Snapshot, History: before.History, Replaced: make(chan struct{}), objectsID: before.objectsID}
	change(after)
	l.current.Store(after)
	close(before.Replaced)
}

func constant(id string) func() string { return func() string { return id } }
