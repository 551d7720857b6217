package immutable

import (
	"maps"
	"testing"

	"pgregory.net/rapid"
)

// No two keys are known to collide under the real hash, so this drives the trie with poor ones.
func TestCollidingHashes(t *testing.T) {
	t.Parallel()
	for name, hash := range map[string]func(int) uint64{
		"all equal":              func(int) uint64 { return 0 },
		"three values":           func(key int) uint64 { return []uint64{0, 1, 1<<64 - 1}[key%3] },
		"equal but the last bit": func(key int) uint64 { return []uint64{7, 7 | 1<<63}[key%2] },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rapid.Check(t, func(t *rapid.T) { checkCollisions(t, hash) })
		})
	}
}

func checkCollisions(t *rapid.T, hash func(int) uint64) {
	const keys, batches = 4 * maxLeaf, 6
	roots, wants := [batches + 1]trie{}, [batches + 1]map[int]int{{}}
	for batch := range batches {
		root, want, edit := roots[batch], maps.Clone(wants[batch]), new(Edit)
		first, remove := rapid.IntRange(0, keys-1).Draw(t, "first"), rapid.Bool().Draw(t, "remove")
		for i := range rapid.SampledFrom([]int{1, maxLeaf, keys - 1, keys}).Draw(t, "count") {
			key := (first + i) % keys
			var added any
			delete(want, key)
			if !remove {
				added, want[key] = &pair[int, int]{key, batch}, batch
			}
			root.replace(edit, hash(key), 0, find[int, int](&root, hash(key), key), added)
		}
		roots[batch+1], wants[batch+1] = root, want
	}
	for i, root := range roots {
		got := maps.Collect((&Map[int, int]{root: root}).All())
		if !maps.Equal(got, wants[i]) || root.isEmpty() != (len(got) == 0) {
			t.Fatalf("copy %d holds %v; want %v", i, got, wants[i])
		}
		for key := range keys {
			found, ok := find[int, int](&root, hash(key), key).(*pair[int, int])
			if want, wantOK := wants[i][key]; ok != wantOK || ok && found.value != want {
				t.Fatalf("copy %d: find(%d) = %v; want %d, %t", i, key, found, want, wantOK)
			}
		}
	}
}

func TestMultiMapDropsEmptyGroups(t *testing.T) {
	t.Parallel()
	var m MultiMap[string, string, int]
	m.Set(nil, "used", "key", 1)
	m.Delete(nil, "used", "key")
	m.Delete(nil, "never used", "key")
	if !m.groups.root.isEmpty() {
		t.Errorf("%d groups are left", m.groups.Len())
	}
}
