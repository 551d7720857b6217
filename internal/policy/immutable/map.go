// Package immutable provides collections whose copies share structure, so that a
// snapshot with one change costs the same however large the policy is.
package immutable

import (
	"hash/maphash"
	"iter"
)

var seed = maphash.MakeSeed()

// Edit is one batch of changes, made by one goroutine. Nodes that an Edit
// created are changed in place, which makes bulk loading cheap. So once a Map
// is published or a copy of it is kept, its Edit must not be used again.
type Edit struct {
	_ byte // Zero-size values may share an address.
}

// Map is a persistent hash map. The zero value is empty. Assigning a Map
// copies it in constant time, and changing the copy under a new [Edit] leaves
// the original, and its concurrent readers, untouched.
//
// Go compiles these methods again for each K and V, so the work is in [trie], which is not generic.
type Map[K comparable, V any] struct {
	root trie
	size int
}

type pair[K comparable, V any] struct {
	key   K
	value V
}

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return m.size }

// Get returns the value of key, and whether there is one.
func (m *Map[K, V]) Get(key K) (value V, ok bool) {
	found, ok := find[K, V](&m.root, maphash.Comparable(seed, key), key).(*pair[K, V])
	if ok {
		value = found.value
	}
	return value, ok
}

// Set gives key a value.
func (m *Map[K, V]) Set(edit *Edit, key K, value V) {
	hash := maphash.Comparable(seed, key)
	old := find[K, V](&m.root, hash, key)
	m.root.replace(edit, hash, 0, old, &pair[K, V]{key, value})
	if old == nil {
		m.size++
	}
}

// Delete removes key, if it is there.
func (m *Map[K, V]) Delete(edit *Edit, key K) {
	hash := maphash.Comparable(seed, key)
	if old := find[K, V](&m.root, hash, key); old != nil {
		m.root.replace(edit, hash, 0, old, nil)
		m.size--
	}
}

// All yields every key and value, in an order that differs between processes.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	root := m.root
	return func(yield func(K, V) bool) {
		root.walk(func(item any) bool {
			p := item.(*pair[K, V]) //nolint:forcetypeassert // Set stores no other type.
			return yield(p.key, p.value)
		})
	}
}

// find returns the *pair of a key, or nil.
func find[K comparable, V any](root *trie, hash uint64, key K) any {
	return root.find(hash, func(item any) bool {
		p, ok := item.(*pair[K, V])
		return ok && p.key == key
	})
}
