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

// verifiedToken is the result of verifying a token.
type verifiedToken struct {
	digest    digest
	small     bool
	principal *Principal
	signer    *key
	boundKey  string // the thumbprint in cnf.jkt, if any
}

func (t *verifiedToken) validAt(now time.Time) bool {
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
	get(key digest, now time.Time) *verifiedToken
	add(key digest, token *verifiedToken)
	close()
}

type otterCache struct {
	all *otter.Cache[digest, *verifiedToken]
	// recent holds small tokens by the first byte of their digests. Reading it
	// writes nothing, where a read of all keeps a record for eviction.
	recent [256]atomic.Pointer[verifiedToken]
}

func (c *otterCache) get(key digest, now time.Time) *verifiedToken {
	slot := &c.recent[key[0]]
	if token := slot.Load(); token != nil && token.digest == key && token.validAt(now) {
		return token
	}
	token, ok := c.all.GetIfPresent(key)
	if !ok {
		return nil
	}
	if !token.validAt(now) {
		c.all.Invalidate(key)
		return nil
	}
	if token.small {
		slot.Store(token)
	}
	return token
}

func (c *otterCache) add(key digest, token *verifiedToken) {
	token.digest, token.small = key, token.footprint() <= maxRecentBytes
	c.all.Set(key, token)
}

func (c *otterCache) close() { c.all.StopAllGoroutines() }

func newTokenCache(config *config) (*otterCache, error) {
	all, err := otter.New(&otter.Options[digest, *verifiedToken]{
		MaximumWeight: config.cacheBytes,
		Weigher: func(_ digest, token *verifiedToken) uint32 {
			return uint32(min(max(token.footprint(), minEntryBytes), math.MaxUint32))
		},
		// This only frees memory. validAt decides whether an entry may be used.
		ExpiryCalculator: otter.ExpiryWritingFunc(func(entry otter.Entry[digest, *verifiedToken]) time.Duration {
			return min(max(entry.Value.principal.Expires.Sub(config.now()), time.Second), 24*time.Hour)
		}),
	})
	return &otterCache{all: all}, err
}

// footprint estimates the heap that an entry holds, erring high. The token's
// length is no guide: "{}," is three bytes there and over a hundred here.
func (t *verifiedToken) footprint() int {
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
