// Package checksum sums up a set of objects, in any order. It reveals accidents, not
// tampering: whoever can write the objects can write their checksum too.
//
// Stores keep these sums, so the way to compute them must never change.
package checksum

import (
	"crypto/sha256"
	"crypto/subtle"

	"google.golang.org/protobuf/encoding/protowire"
)

// Hash stands for one object.
type Hash [sha256.Size]byte

// Of returns the hash of a value under its kind and key.
func Of(kind, key string, value []byte) Hash {
	var buffer [512]byte
	data := protowire.AppendString(buffer[:0], kind)
	data = protowire.AppendString(data, key)
	return sha256.Sum256(append(data, value...))
}

// Sum stands for a set of objects. The zero Sum is the empty set.
type Sum struct {
	Count int64
	XOR   Hash
}

// Add includes an object that is not in the set.
func (s *Sum) Add(object Hash) {
	subtle.XORBytes(s.XOR[:], s.XOR[:], object[:])
	s.Count++
}

// Remove takes out an object that is in the set.
func (s *Sum) Remove(object Hash) {
	subtle.XORBytes(s.XOR[:], s.XOR[:], object[:])
	s.Count--
}
