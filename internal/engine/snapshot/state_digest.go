package snapshot

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Digest tells any two policies apart: their objects, guard rules and settings.
// The revision does not, as it starts over with a restart or a restore.
func (s *State) Digest() string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q", s.objectsID, s.Guard.Digest(), slices.Sorted(slices.Values(s.Delegable))))
	return hex.EncodeToString(sum[:16])
}

// hashObjects depends on the objects alone, not on their order or their files.
func hashObjects(objects catalog.Catalog) string {
	var all [sha256.Size]byte
	var data []byte
	for _, object := range catalog.Diff(catalog.Empty, objects) {
		data = protowire.AppendString(protowire.AppendString(data[:0], object.Kind.Name), object.Key)
		var err error
		data, err = proto.MarshalOptions{Deterministic: true}.MarshalAppend(data, object.After)
		if err != nil {
			return rand.Text() // What cannot be compared counts as changed.
		}
		sum := sha256.Sum256(data)
		subtle.XORBytes(all[:], all[:], sum[:])
	}
	return string(all[:])
}
