package immutable_test

import (
	"maps"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/policy/immutable"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// keys is enough to split leaves on two levels.
const keys = 560

const batches = 8

func checkMap(t rapid.TB, got immutable.Map[int, int], want map[int]int) {
	t.Helper()
	yielded := 0
	for range got.All() {
		yielded++
	}
	if all := maps.Collect(got.All()); !maps.Equal(all, want) || got.Len() != len(want) || yielded != len(want) {
		t.Fatalf("got %v, with length %d and %d yielded; want %v", all, got.Len(), yielded, want)
	}
	for key := range keys {
		value, ok := got.Get(key)
		if wantValue, wantOK := want[key]; value != wantValue || ok != wantOK {
			t.Fatalf("Get(%d) = %d, %t; want %d, %t", key, value, ok, wantValue, wantOK)
		}
	}
}

func TestMapAndItsOldCopiesMatchGoMaps(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		copies, wants := [batches + 1]immutable.Map[int, int]{}, [batches + 1]map[int]int{{}}
		for batch := range batches {
			// Any earlier copy may be the base, so that histories branch.
			base := batch - rapid.IntRange(0, batch).Draw(t, "age")
			m, want := copies[base], maps.Clone(wants[base])
			edit := rapid.SampledFrom([]*immutable.Edit{new(immutable.Edit), nil}).Draw(t, "edit")
			for range 3 {
				first, count := rapid.IntRange(0, keys-1).Draw(t, "first"), rapid.IntRange(1, keys).Draw(t, "count")
				remove := rapid.Bool().Draw(t, "remove")
				for i := range count {
					if key := (first + i) % keys; remove {
						m.Delete(edit, key)
						delete(want, key)
					} else {
						m.Set(edit, key, batch*keys+i)
						want[key] = batch*keys + i
					}
				}
			}
			copies[batch+1], wants[batch+1] = m, want
		}
		for i := range copies {
			checkMap(t, copies[i], wants[i])
		}
	})
}

func TestMapIsReadWhileItsCopyChanges(t *testing.T) {
	t.Parallel()
	var published immutable.Map[int, int]
	want, edit := map[int]int{}, new(immutable.Edit)
	for key := range keys {
		published.Set(edit, key, key)
		want[key] = key
	}
	var wg sync.WaitGroup
	for range 2 {
		wg.Go(func() {
			draft, edit := published, new(immutable.Edit)
			for key := range keys {
				draft.Set(edit, key+keys, 0)
				draft.Delete(edit, key)
			}
		})
	}
	checkMap(t, published, want)
	wg.Wait()
	checkMap(t, published, want)
}

func TestAllStopsWhenAsked(t *testing.T) {
	t.Parallel()
	var m immutable.Map[int, int]
	for key := range keys {
		m.Set(nil, key, key)
	}
	for limit := 1; limit <= keys; limit++ {
		calls := 0
		m.All()(func(int, int) bool {
			calls++
			return calls < limit
		})
		if calls != limit {
			t.Fatalf("yielded %d times; want %d", calls, limit)
		}
	}
}

func TestMultiMapAndItsOldCopiesMatchGoMaps(t *testing.T) {
	t.Parallel()
	const groups, members = 4, 40
	rapid.Check(t, func(t *rapid.T) {
		copies, wants := [batches + 1]immutable.MultiMap[int, int, int]{}, [batches + 1]map[[2]int]int{{}}
		for batch := range batches {
			base := batch - rapid.IntRange(0, batch).Draw(t, "age")
			m, want, edit := copies[base], maps.Clone(wants[base]), new(immutable.Edit)
			for range 4 {
				group, remove := rapid.IntRange(0, groups-1).Draw(t, "group"), rapid.Bool().Draw(t, "remove")
				first := rapid.IntRange(0, members-1).Draw(t, "first")
				for i := range rapid.IntRange(1, members).Draw(t, "count") {
					if key := (first + i) % members; remove {
						m.Delete(edit, group, key)
						delete(want, [2]int{group, key})
					} else {
						m.Set(edit, group, key, batch+1)
						want[[2]int{group, key}] = batch + 1
					}
				}
			}
			copies[batch+1], wants[batch+1] = m, want
		}
		for i, m := range copies {
			for group := range groups {
				checkGroup(t, m, wants[i], group, members)
			}
		}
	})
}

func checkGroup(t *rapid.T, m immutable.MultiMap[int, int, int], all map[[2]int]int, group, members int) {
	want := map[int]int{}
	for key := range members {
		wantValue, wantOK := all[[2]int{group, key}]
		if value, ok := m.Get(group, key); value != wantValue || ok != wantOK {
			t.Fatalf("Get(%d, %d) = %d, %t; want %d, %t", group, key, value, ok, wantValue, wantOK)
		}
		if wantOK {
			want[key] = wantValue
		}
	}
	if got := maps.Collect(m.Group(group)); !maps.Equal(got, want) || m.Len(group) != len(want) {
		t.Fatalf("group %d is %v, with length %d; want %v", group, got, m.Len(group), want)
	}
}
