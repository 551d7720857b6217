// Package memo holds what one call has worked out.
package memo

// Map is a map whose first entry takes no allocation and no hashing, since most
// calls need no second. The zero value is empty. Do not copy one that is in use.
type Map[K comparable, V any] struct {
	key   K
	value V
	used  bool
	rest  map[K]V
}

// Get returns the value of key, and whether there is one.
func (m *Map[K, V]) Get(key K) (V, bool) {
	if m.used && m.key == key {
		return m.value, true
	}
	value, ok := m.rest[key]
	return value, ok
}

// First returns the value of the key that was set first, or the zero value.
func (m *Map[K, V]) First() V { return m.value }

// Set gives key a value.
func (m *Map[K, V]) Set(key K, value V) {
	switch {
	case !m.used || m.key == key:
		m.key, m.value, m.used = key, value, true
	case m.rest == nil:
		m.rest = map[K]V{key: value}
	default:
		m.rest[key] = value
	}
}
