package immutable

import (
	"maps"
	"testing"

	"pgregory.net/rapid"
)

// No two keys are known to collide under the real hash, so this drives the nodes with poor ones.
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
	const keys, batches = 9, 8
	roots, wants := [batches + 1]node[int, int]{}, [batches + 1]map[int]int{{}}
	for batch := range batches {
		root, want, edit := roots[batch], maps.Clone(wants[batch]), new(Edit)
		for _, key := range rapid.SliceOfN(rapid.IntRange(0, keys-1), 1, 8).Draw(t, "keys") {
			_, present := want[key]
			if present && rapid.Bool().Draw(t, "remove") {
				root.remove(edit, hash(key), 0, key)
				delete(want, key)
				continue
			}
			if added := root.set(edit, hash, hash(key), 0, entry[int, int]{key, batch}); added == present {
				t.Fatalf("set(%d) reported added = %t", key, added)
			}
			want[key] = batch
		}
		roots[batch+1], wants[batch+1] = root, want
	}
	for i, root := range roots {
		got := maps.Collect(func(yield func(int, int) bool) { root.walk(yield) })
		if !maps.Equal(got, wants[i]) || root.isEmpty() != (len(got) == 0) {
			t.Fatalf("copy %d holds %v in %d children; want %v", i, got, len(root.children), wants[i])
		}
		for key := range keys {
			value, ok := root.get(hash(key), key)
			if wantValue, wantOK := wants[i][key]; value != wantValue || ok != wantOK {
				t.Fatalf("copy %d: get(%d) = %d, %t; want %d, %t", i, key, value, ok, wantValue, wantOK)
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
