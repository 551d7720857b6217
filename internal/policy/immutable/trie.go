package immutable

import "slices"

const (
	bitsPerLevel = 4
	fanout       = 1 << bitsPerLevel
	hashBits     = 64
	// maxLeaf is the most entries of a leaf, unless their hashes are all equal.
	maxLeaf = 32
)

// trie is a hash trie of items, which are pointers. It is either a leaf, with
// entries, or a fork. The zero value is an empty leaf.
type trie struct {
	// entries are replaced, never changed.
	entries []entry
	fork    *fork
}

type entry struct {
	hash uint64
	item any
}

// fork has a child for each value of the hash's next bits.
type fork struct {
	owner    *Edit
	children [fanout]trie
}

func (f *fork) child(hash uint64, shift int) *trie { return &f.children[hash>>shift%fanout] }

// find returns the item that has the hash and matches, or nil.
func (t *trie) find(hash uint64, matches func(item any) bool) any {
	for shift := 0; t.fork != nil; shift += bitsPerLevel {
		t = t.fork.child(hash, shift)
	}
	for _, e := range t.entries {
		if e.hash == hash && matches(e.item) {
			return e.item
		}
	}
	return nil
}

// replace removes one item and adds another with the same hash. Either may be nil.
// The shift is the number of bits that the levels above have used.
func (t *trie) replace(edit *Edit, hash uint64, shift int, removed, added any) {
	if t.fork == nil {
		t.replaceInLeaf(hash, removed, added)
		if len(t.entries) > maxLeaf && shift < hashBits {
			t.split(edit, shift)
		}
		return
	}
	if t.fork.owner != edit || edit == nil {
		t.fork = &fork{edit, t.fork.children}
	}
	t.fork.child(hash, shift).replace(edit, hash, shift+bitsPerLevel, removed, added)
	if !slices.ContainsFunc(t.fork.children[:], func(child trie) bool { return !child.isEmpty() }) {
		t.fork = nil
	}
}

func (t *trie) replaceInLeaf(hash uint64, removed, added any) {
	size := len(t.entries)
	if removed == nil {
		size++
	}
	entries := make([]entry, 0, size) // Spare capacity would add up over millions of entries.
	for _, e := range t.entries {
		if e.item != removed {
			entries = append(entries, e)
		}
	}
	if added != nil {
		entries = append(entries, entry{hash, added})
	}
	t.entries = entries
}

func (t *trie) split(edit *Edit, shift int) {
	parent := &fork{owner: edit}
	for _, e := range t.entries {
		parent.child(e.hash, shift).replaceInLeaf(e.hash, nil, e.item)
	}
	*t = trie{fork: parent}
}

func (t *trie) isEmpty() bool { return len(t.entries) == 0 && t.fork == nil }

// walk yields every item, and reports whether it reached the end.
func (t *trie) walk(yield func(item any) bool) bool {
	for _, e := range t.entries {
		if !yield(e.item) {
			return false
		}
	}
	for i := 0; t.fork != nil && i < fanout; i++ {
		if !t.fork.children[i].walk(yield) {
			return false
		}
	}
	return true
}
