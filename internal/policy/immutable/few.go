package immutable

import "iter"

// Few is a [Map] for keys that mostly come alone. It holds one entry in place,
// which is less memory and one wait for it fewer. The zero value is empty.
type Few[K comparable, V any] struct {
	own    entry[K, V]
	hasOwn bool
	// rest is nil or has entries. Copies share it, so each change makes another.
	rest *Map[K, V]
}

// Len returns the number of keys.
func (f *Few[K, V]) Len() (count int) {
	if f.rest != nil {
		count = f.rest.Len()
	}
	if f.hasOwn {
		count++
	}
	return count
}

// Get returns the value of key, and whether there is one.
func (f *Few[K, V]) Get(key K) (value V, ok bool) {
	switch {
	case f.hasOwn && f.own.key == key:
		return f.own.value, true
	case f.rest != nil:
		return f.rest.Get(key)
	default:
		return value, false
	}
}

// Set gives key a value.
func (f *Few[K, V]) Set(edit *Edit, key K, value V) {
	if f.hasOwn && f.own.key != key {
		f.changeRest(func(rest *Map[K, V]) { rest.Set(edit, key, value) })
		return
	}
	f.Delete(edit, key)
	f.own, f.hasOwn = entry[K, V]{key, value}, true
}

// Delete removes key, if it is there.
func (f *Few[K, V]) Delete(edit *Edit, key K) {
	if f.hasOwn && f.own.key == key {
		f.own, f.hasOwn = entry[K, V]{}, false
	} else if f.rest != nil {
		f.changeRest(func(rest *Map[K, V]) { rest.Delete(edit, key) })
	}
}

// All yields every key and value, in no fixed order.
func (f *Few[K, V]) All() iter.Seq2[K, V] {
	few := *f
	return func(yield func(K, V) bool) { few.walk(yield) }
}

func (f *Few[K, V]) walk(yield func(K, V) bool) bool {
	return (!f.hasOwn || yield(f.own.key, f.own.value)) && (f.rest == nil || f.rest.root.walk(yield))
}

func (f *Few[K, V]) changeRest(change func(*Map[K, V])) {
	var rest Map[K, V]
	if f.rest != nil {
		rest = *f.rest
	}
	if change(&rest); rest.Len() == 0 {
		f.rest = nil
	} else {
		f.rest = &rest
	}
}
