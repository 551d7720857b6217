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

// listingLifetime is how long a sorted listing is cached for the next page.
const listingLifetime = time.Minute

type keyedObject struct {
	key    string
	object proto.Message
}

// sorted returns a kind's objects, ordered by key.
func sorted(policy *snapshot.Snapshot, kind *catalog.Kind) []keyedObject {
	objects := make([]keyedObject, 0, policy.Catalog.Len(kind.Name))
	for key, object := range policy.Catalog.All(kind.Name) {
		objects = append(objects, keyedObject{key, object})
	}
	slices.SortFunc(objects, func(a, b keyedObject) int { return strings.Compare(a.key, b.key) })
	return objects
}

// listingCache keeps each kind's latest order for a while, so that paging through a
// revision sorts it once.
type listingCache struct {
	mu     sync.Mutex
	byKind map[*catalog.Kind]*listing
}

type listing struct {
	snapshot weak.Pointer[snapshot.Snapshot]
	objects  []keyedObject
	expiry   *time.Timer
}

// get returns what [sorted] does. The result is shared.
func (l *listingCache) get(policy *snapshot.Snapshot, kind *catalog.Kind) []keyedObject {
	l.mu.Lock()
	defer l.mu.Unlock()
	cached := l.byKind[kind]
	if cached == nil {
		cached = &listing{}
		cached.expiry = time.AfterFunc(listingLifetime, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			cached.snapshot, cached.objects = weak.Pointer[snapshot.Snapshot]{}, nil
		})
		l.byKind[kind] = cached
	}
	cached.expiry.Reset(listingLifetime)
	if cached.snapshot.Value() != policy {
		cached.snapshot, cached.objects = weak.Make(policy), sorted(policy, kind)
	}
	return cached.objects
}
