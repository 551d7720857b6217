package policyservice

import (
	"slices"
	"strings"
	"sync"
	"time"
	"weak"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// listingLifetime is how long a sorted kind waits for the next page.
const listingLifetime = time.Minute

type keyed struct {
	key    string
	object proto.Message
}

// sorted returns a kind's objects, ordered by key.
func sorted(policy *snapshot.Snapshot, kind *catalog.Kind) []keyed {
	objects := make([]keyed, 0, policy.Catalog.Len(kind.Name))
	for key, object := range policy.Catalog.All(kind.Name) {
		objects = append(objects, keyed{key, object})
	}
	slices.SortFunc(objects, func(a, b keyed) int { return strings.Compare(a.key, b.key) })
	return objects
}

// listings keeps each kind's latest order for a while, so that paging through a
// revision sorts it once.
type listings struct {
	mu     sync.Mutex
	byKind map[*catalog.Kind]*listing
}

type listing struct {
	snapshot weak.Pointer[snapshot.Snapshot]
	objects  []keyed
	expiry   *time.Timer
}

// of returns what [sorted] does. The result is shared.
func (l *listings) of(policy *snapshot.Snapshot, kind *catalog.Kind) []keyed {
	l.mu.Lock()
	defer l.mu.Unlock()
	held := l.byKind[kind]
	if held == nil {
		held = &listing{}
		held.expiry = time.AfterFunc(listingLifetime, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			held.snapshot, held.objects = weak.Pointer[snapshot.Snapshot]{}, nil
		})
		l.byKind[kind] = held
	}
	held.expiry.Reset(listingLifetime)
	if held.snapshot.Value() != policy {
		held.snapshot, held.objects = weak.Make(policy), sorted(policy, kind)
	}
	return held.objects
}
