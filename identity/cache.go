package identity

import (
	"crypto/sha256"
	"math"
	"time"

	"github.com/maypok86/otter/v2"
	"google.golang.org/protobuf/types/known/structpb"
)

type digest = [sha256.Size]byte

func hashToken(token string) digest { return sha256.Sum256([]byte(token)) }

// verifiedToken is the result of verifying a token.
type verifiedToken struct {
	principal *Principal
	signer    *key
	boundKey  string // the thumbprint in cnf.jkt, if any
	scheme    string // the only one under which it may be presented, if the issuer is strict
}

func (t *verifiedToken) validAt(now time.Time) bool {
	return now.Before(t.principal.Expires) && !t.signer.withdrawn.Load()
}

// minEntryBytes makes the cache's bound on bytes a bound on entries too.
const minEntryBytes = 2 << 10

// tokenCache remembers verified tokens. It is an interface because Go would compile
// otter's generic code again in every package that could reach it from a [Verifier].
type tokenCache interface {
	// get returns nil unless the token is known and still valid.
	get(key digest, now time.Time) *verifiedToken
	add(key digest, token *verifiedToken)
	close()
}

type otterCache struct {
	tokens *otter.Cache[digest, *verifiedToken]
}

func (c *otterCache) get(key digest, now time.Time) *verifiedToken {
	token, ok := c.tokens.GetIfPresent(key)
	if !ok {
		return nil
	}
	if !token.validAt(now) {
		c.tokens.Invalidate(key)
		return nil
	}
	return token
}

func (c *otterCache) add(key digest, token *verifiedToken) { c.tokens.Set(key, token) }

func (c *otterCache) close() { c.tokens.StopAllGoroutines() }

func newTokenCache(config *config) (*otterCache, error) {
	tokens, err := otter.New(&otter.Options[digest, *verifiedToken]{
		MaximumWeight: config.cacheBytes,
		Weigher: func(_ digest, token *verifiedToken) uint32 {
			return uint32(min(max(token.footprint(), minEntryBytes), math.MaxUint32))
		},
		// This only frees memory. validAt decides whether an entry may be used.
		ExpiryCalculator: otter.ExpiryWritingFunc(func(entry otter.Entry[digest, *verifiedToken]) time.Duration {
			return min(max(entry.Value.principal.Expires.Sub(config.now()), time.Second), 24*time.Hour)
		}),
	})
	return &otterCache{tokens: tokens}, err
}

// footprint estimates the heap that an entry holds, erring high. The token's
// length is no guide: "{}," takes three bytes in JSON and over a hundred on the heap.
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
