package identity

import (
	"crypto/sha256"
	"math"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"google.golang.org/protobuf/types/known/structpb"
)

type digest = [sha256.Size]byte

func hashToken(token string) digest { return sha256.Sum256([]byte(token)) }

// verified is what a good token proved.
type verified struct {
	digest    digest
	small     bool
	principal *Principal
	signer    *key
	boundKey  string // the thumbprint in cnf.jkt, if any
}

func (t *verified) holdsAt(now time.Time) bool {
	return now.Before(t.principal.Expires) && !t.signer.withdrawn.Load()
}

const (
	// minEntryBytes makes the cache's bound on bytes a bound on entries too.
	minEntryBytes = 2 << 10
	// maxRecentBytes bounds what can stay in memory after its eviction.
	maxRecentBytes = 8 << 10
)

// tokenCache remembers verified tokens. It is an interface because Go would compile
// otter's generic code again in every package that could reach it from a [Verifier].
type tokenCache interface {
	// get returns nil unless the token is known and still valid.
	get(key digest, now time.Time) *verified
	add(key digest, token *verified)
	close()
}

type otterCache struct {
	all *otter.Cache[digest, *verified]
	// recent holds small tokens by the first byte of their digests. Reading it
	// writes nothing, where a read of all keeps a record for eviction.
	recent [256]atomic.Pointer[verified]
}

func (c *otterCache) get(key digest, now time.Time) *verified {
	slot := &c.recent[key[0]]
	if token := slot.Load(); token != nil && token.digest == key && token.holdsAt(now) {
		return token
	}
	token, ok := c.all.GetIfPresent(key)
	if !ok {
		return nil
	}
	if !token.holdsAt(now) {
		c.all.Invalidate(key)
		return nil
	}
	if token.small {
		slot.Store(token)
	}
	return token
}

func (c *otterCache) add(key digest, token *verified) {
	token.digest, token.small = key, token.footprint() <= maxRecentBytes
	c.all.Set(key, token)
}

func (c *otterCache) close() { c.all.StopAllGoroutines() }

func newTokenCache(config *config) (*otterCache, error) {
	all, err := otter.New(&otter.Options[digest, *verified]{
		MaximumWeight: config.cacheBytes,
		Weigher: func(_ digest, token *verified) uint32 {
			return uint32(min(max(token.footprint(), minEntryBytes), math.MaxUint32))
		},
		// This only frees memory. Whether an entry counts is for holdsAt to say.
		ExpiryCalculator: otter.ExpiryWritingFunc(func(entry otter.Entry[digest, *verified]) time.Duration {
			return min(max(entry.Value.principal.Expires.Sub(config.now()), time.Second), 24*time.Hour)
		}),
	})
	return &otterCache{all: all}, err
}

// footprint estimates the heap that an entry holds, erring high. The token's
// length is no guide: "{}," is three bytes there and over a hundred here.
func (t *verified) footprint() int {
	bytes := 512 + valueFootprint(structpb.NewStructValue(t.principal.Claims))
	for _, subject := range t.principal.Subjects() {
		bytes += 64 + 2*len(subject)
	}
	return bytes
}

func valueFootprint(value *structpb.Value) int {
	bytes := 96 + len(value.GetStringValue())*9/8
	switch kind := value.GetKind().(type) {
	case *structpb.Value_StructValue:
		bytes += 320
		for name, member := range kind.StructValue.GetFields() {
			bytes += 48 + len(name)*9/8 + valueFootprint(member)
		}
	case *structpb.Value_ListValue:
		bytes += 80
		for _, item := range kind.ListValue.GetValues() {
			bytes += valueFootprint(item)
		}
	}
	return bytes
}
