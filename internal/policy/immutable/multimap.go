package immutable

import "iter"

// MultiMap is a [Map] with two levels of keys: a group, and a key within it.
// The zero value is empty.
type MultiMap[G, K comparable, V any] struct {
	groups Map[G, Map[K, V]]
}

// Len returns the number of values in a group.
func (m *MultiMap[G, K, V]) Len(group G) int {
	members, _ := m.groups.Get(group)
	return members.Len()
}

// Get returns the value of key in a group, and whether there is one.
func (m *MultiMap[G, K, V]) Get(group G, key K) (V, bool) {
	members, _ := m.groups.Get(group)
	return members.Get(key)
}

// Group yields the keys and values of a group, in no fixed order.
func (m *MultiMap[G, K, V]) Group(group G) iter.Seq2[K, V] {
	members, _ := m.groups.Get(group)
	return members.All()
}

// Values yields the values of all groups, in no fixed order.
func (m *MultiMap[G, K, V]) Values() iter.Seq[V] {
	groups := m.groups
	return func(yield func(V) bool) {
		for _, members := range groups.All() {
			for _, value := range members.All() {
				if !yield(value) {
					return
				}
			}
		}
	}
}

// Set gives key a value in a group.
func (m *MultiMap[G, K, V]) Set(edit *Edit, group G, key K, value V) {
	members, _ := m.groups.Get(group)
	members.Set(edit, key, value)
	m.groups.Set(edit, group, members)
}

// Delete removes key from a group, if it is there.
func (m *MultiMap[G, K, V]) Delete(edit *Edit, group G, key K) {
	members, _ := m.groups.Get(group)
	members.Delete(edit, key)
	if members.Len() == 0 {
		m.groups.Delete(edit, group)
	} else {
		m.groups.Set(edit, group, members)
	}
}
