package identity

import (
	"crypto/sha256"
	"math"
	"time"
	"unsafe"

	"github.com/maypok86/otter/v2"
	"google.golang.org/protobuf/types/known/structpb"
)

type digest = [sha256.Size]byte

func hashToken(token string) digest {
	// Converting to []byte would copy the token on every call.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(token), len(token))) //nolint:gosec // The bytes are only read.
}

// verified is what a good token proved.
type verified struct {
	principal *Principal
	signer    *key
	boundKey  string // the thumbprint in cnf.jkt, if any
}

func (t *verified) holdsAt(now time.Time) bool {
	return now.Before(t.principal.Expires) && !t.signer.withdrawn.Load()
}

// minEntryBytes makes the cache's bound on bytes a bound on entries too.
const minEntryBytes = 2 << 10

func newCache(config *config) (*otter.Cache[digest, *verified], error) {
	return otter.New(&otter.Options[digest, *verified]{
		MaximumWeight: config.cacheBytes,
		Weigher: func(_ digest, token *verified) uint32 {
			return uint32(min(max(token.footprint(), minEntryBytes), math.MaxUint32))
		},
		// This only frees memory. Whether an entry counts is for holdsAt to say.
		ExpiryCalculator: otter.ExpiryWritingFunc(func(entry otter.Entry[digest, *verified]) time.Duration {
			return min(max(entry.Value.principal.Expires.Sub(config.now()), time.Second), 24*time.Hour)
		}),
	})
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
