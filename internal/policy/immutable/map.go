// Package immutable provides a map whose copies share structure, so that a
// snapshot with one change costs the same however large the policy is.
package immutable

import (
	"hash/maphash"
	"iter"
	"math/bits"
	"slices"
)

const (
	bitsPerLevel = 5
	hashBits     = 64
)

var seed = maphash.MakeSeed()

// Edit is one batch of changes, made by one goroutine. Nodes that an Edit
// created are changed in place, which makes bulk loading cheap. So once a Map
// is published or a copy of it is kept, its Edit must not be used again.
type Edit struct {
	_ byte // Zero-size values may share an address.
}

// Map is a hash array mapped trie. The zero value is empty. Assigning a Map
// copies it in constant time, and changing the copy under a new [Edit] leaves
// the original, and its concurrent readers, untouched.
type Map[K comparable, V any] struct {
	root node[K, V]
	size int
}

type entry[K comparable, V any] struct {
	key   K
	value V
}

// node holds, for each slot of its level, an entry, a child or nothing. Below
// the last level, keys have equal hashes and are kept as a plain list.
// Children are held by value, so a look-up misses the cache once a level, not twice.
type node[K comparable, V any] struct {
	owner                  *Edit
	entrySlots, childSlots uint32
	entries                []entry[K, V]
	children               []node[K, V]
}

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return m.size }

// Get returns the value of key, and whether there is one.
func (m *Map[K, V]) Get(key K) (V, bool) {
	return m.root.get(hashOf(key), key)
}

// Set gives key a value.
func (m *Map[K, V]) Set(edit *Edit, key K, value V) {
	if m.root.set(edit, hashOf[K], hashOf(key), 0, entry[K, V]{key, value}) {
		m.size++
	}
}

// Delete removes key, if it is there.
func (m *Map[K, V]) Delete(edit *Edit, key K) {
	if _, ok := m.Get(key); ok {
		m.root.remove(edit, hashOf(key), 0, key)
		m.size--
	}
}

// All yields every key and value, in an order that differs between processes.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	root := m.root
	return func(yield func(K, V) bool) { root.walk(yield) }
}

func hashOf[K comparable](key K) uint64 { return maphash.Comparable(seed, key) }

func slotOf(hash uint64, shift int) uint32 { return 1 << (hash >> shift & (1<<bitsPerLevel - 1)) }

func indexOf(slots, slot uint32) int { return bits.OnesCount32(slots & (slot - 1)) }

// find returns the index of key among the node's own entries, or -1.
func (n *node[K, V]) find(hash uint64, shift int, key K) int {
	if shift >= hashBits {
		return slices.IndexFunc(n.entries, func(e entry[K, V]) bool { return e.key == key })
	}
	if slot := slotOf(hash, shift); n.entrySlots&slot != 0 {
		if i := indexOf(n.entrySlots, slot); n.entries[i].key == key {
			return i
		}
	}
	return -1
}

func (n *node[K, V]) get(hash uint64, key K) (V, bool) {
	shift := 0
	for ; n.childSlots&slotOf(hash, shift) != 0; shift += bitsPerLevel {
		n = &n.children[indexOf(n.childSlots, slotOf(hash, shift))]
	}
	if i := n.find(hash, shift, key); i >= 0 {
		return n.entries[i].value, true
	}
	var none V
	return none, false
}

// own gives the node its own entries and children, unless edit has done so already.
func (n *node[K, V]) own(edit *Edit) {
	if n.owner != edit || edit == nil {
		n.owner, n.entries, n.children = edit, slices.Clone(n.entries), slices.Clone(n.children)
	}
}

func (n *node[K, V]) set(edit *Edit, rehash func(K) uint64, hash uint64, shift int, e entry[K, V]) (added bool) {
	n.own(edit)
	if i := n.find(hash, shift, e.key); i >= 0 {
		n.entries[i] = e
		return false
	}
	slot := slotOf(hash, shift)
	switch {
	case shift >= hashBits:
		n.entries = append(n.entries, e)
	case n.childSlots&slot != 0:
		return n.children[indexOf(n.childSlots, slot)].set(edit, rehash, hash, shift+bitsPerLevel, e)
	case n.entrySlots&slot != 0:
		i := indexOf(n.entrySlots, slot)
		var child node[K, V]
		child.set(edit, rehash, rehash(n.entries[i].key), shift+bitsPerLevel, n.entries[i])
		child.set(edit, rehash, hash, shift+bitsPerLevel, e)
		n.entries, n.entrySlots = slices.Delete(n.entries, i, i+1), n.entrySlots&^slot
		n.children, n.childSlots = slices.Insert(n.children, indexOf(n.childSlots, slot), child), n.childSlots|slot
	default:
		n.entries, n.entrySlots = slices.Insert(n.entries, indexOf(n.entrySlots, slot), e), n.entrySlots|slot
	}
	return true
}

// remove takes out a key that is present, and any child that this empties.
func (n *node[K, V]) remove(edit *Edit, hash uint64, shift int, key K) {
	n.own(edit)
	slot := slotOf(hash, shift)
	if i := n.find(hash, shift, key); i >= 0 {
		n.entries, n.entrySlots = slices.Delete(n.entries, i, i+1), n.entrySlots&^slot
		return
	}
	i := indexOf(n.childSlots, slot)
	if n.children[i].remove(edit, hash, shift+bitsPerLevel, key); n.children[i].isEmpty() {
		n.children, n.childSlots = slices.Delete(n.children, i, i+1), n.childSlots&^slot
	}
}

func (n *node[K, V]) isEmpty() bool { return len(n.entries)+len(n.children) == 0 }

func (n *node[K, V]) walk(yield func(K, V) bool) bool {
	for i := range n.entries {
		if !yield(n.entries[i].key, n.entries[i].value) {
			return false
		}
	}
	for i := range n.children {
		if !n.children[i].walk(yield) {
			return false
		}
	}
	return true
}
