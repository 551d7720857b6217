package immutable_test

import (
	"cmp"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

type number int

func (n number) Compare(other number) int { return cmp.Compare(n, other) }

// numbers is enough for a set three levels deep.
const numbers = 1500

func checkSet(t *rapid.T, got immutable.Set[number], want []number) {
	if all := slices.Collect(got.All()); !slices.Equal(all, want) || got.IsEmpty() != (len(want) == 0) {
		t.Fatalf("got %v, want %v", all, want)
	}
	for n := number(-1); n <= numbers; n++ {
		i, has := slices.BinarySearch(want, n)
		if has {
			i++
		}
		if next, ok := got.After(n); got.Has(n) != has || ok != (i < len(want)) || ok && next != want[i] {
			t.Fatalf("at %d: has %t, then %d, %t; want as in %v", n, got.Has(n), next, ok, want)
		}
	}
}

// changeSet adds or deletes a series of numbers, in the set and in want.
func changeSet(t *rapid.T, set *immutable.Set[number], edit *immutable.Edit, want map[number]bool) {
	adds, stride := rapid.Bool().Draw(t, "adds"), rapid.SampledFrom([]int{1, 7, numbers - 1}).Draw(t, "stride")
	start := rapid.IntRange(0, numbers).Draw(t, "start")
	for i := range rapid.SampledFrom([]int{1, 40, 700, numbers}).Draw(t, "count") {
		n, change := number((start+i*stride)%numbers), set.Delete
		if adds {
			change = set.Add
		}
		if changed := change(edit, n); changed != (want[n] != adds) {
			t.Fatalf("at %d, changed is %t", n, changed)
		}
		want[n] = true
		if !adds {
			delete(want, n)
		}
	}
}

func TestEveryVersionOfASetKeepsItsItems(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		var (
			set      immutable.Set[number]
			versions []immutable.Set[number]
			wanted   [][]number
		)
		want := map[number]bool{}
		for range 4 {
			edit := new(immutable.Edit)
			for range 2 {
				changeSet(t, &set, edit, want)
			}
			versions, wanted = append(versions, set), append(wanted, slices.Sorted(maps.Keys(want)))
		}
		for i, version := range versions {
			checkSet(t, version, wanted[i])
		}
	})
}
