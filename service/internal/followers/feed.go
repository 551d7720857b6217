package followers

import (
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/lib/ruleset"
)

// keptEncodings is enough for a live version and a shadow.
const keptEncodings = 2

// feeds has a feed for each set that is being followed.
type feeds struct {
	mu     sync.Mutex
	byName map[string]*feed
}

func newFeeds() *feeds { return &feeds{byName: map[string]*feed{}} }

// join returns a set's feed, which is dropped when all have left.
func (f *feeds) join(name string) (_ *feed, leave func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	joined := f.byName[name]
	if joined == nil {
		joined = new(feed)
		f.byName[name] = joined
	}
	joined.streams++
	return joined, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		joined.streams--
		if joined.streams == 0 {
			delete(f.byName, name)
		}
	}
}

// feed encodes each version of a set once, for all of its followers.
type feed struct {
	// streams is guarded by the mutex of feeds.
	streams int

	mu sync.Mutex
	// recent ends with the one that was used last.
	recent []encoding
}

type encoding struct {
	checksum string
	bytes    []byte
}

// encode returns bytes that are shared, and must not be modified.
func (f *feed) encode(rules *ruleset.Rules) (_ []byte, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	wanted := encoding{checksum: rules.Version.GetChecksum()}
	if i := slices.IndexFunc(f.recent, func(e encoding) bool { return e.checksum == wanted.checksum }); i >= 0 {
		wanted = f.recent[i]
		f.recent = slices.Delete(f.recent, i, i+1)
	} else if wanted.bytes, err = proto.Marshal(rules.Files); err != nil {
		return nil, err
	}
	if len(f.recent) == keptEncodings {
		f.recent = slices.Delete(f.recent, 0, 1)
	}
	f.recent = append(f.recent, wanted)
	return wanted.bytes, nil
}
