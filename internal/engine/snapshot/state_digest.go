package snapshot

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/lib/checksum"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Digest tells any two policies apart: their objects, guard rules, mounted rule sets and settings.
// The revision does not, as it starts over with a restart or a restore.
func (s *State) Digest() string {
	text := fmt.Appendf(nil, "%q %q %q", s.objectsID(), s.Guard.Digest(), slices.Sorted(slices.Values(s.Delegable)))
	for _, name := range slices.Sorted(maps.Keys(s.Mounted)) {
		text = fmt.Appendf(text, " %q %q", name, s.Mounted[name].Policy.Digest())
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:16])
}

// hashObjects depends on the objects alone, not on their order or their files.
func hashObjects(objects catalog.Catalog) string {
	var sum checksum.Sum
	for _, object := range catalog.Diff(catalog.Empty, objects) {
		value, err := proto.MarshalOptions{Deterministic: true}.Marshal(object.After)
		if err != nil {
			return rand.Text() // What cannot be compared counts as changed.
		}
		sum.Add(checksum.Of(object.Kind.Name, object.Key, value))
	}
	return string(sum.XOR[:])
}
