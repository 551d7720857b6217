package sorted_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/model/sorted"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestMergeYieldsEachNameOnceWithItsFirstList(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.StringMatching(`[a-d]{0,2}`)
		names, after := rapid.SliceOf(rapid.SliceOf(name)).Draw(t, "names"), name.Draw(t, "after")
		var lists []sorted.List
		for _, list := range names {
			lists = append(lists, sorted.Of(slices.Clone(list)))
		}
		var got []string
		for name, first := range sorted.Merge(lists, after) {
			if want := slices.IndexFunc(names, func(list []string) bool { return slices.Contains(list, name) }); first != want {
				t.Fatalf("%q comes from list %d, want %d", name, first, want)
			}
			got = append(got, name)
		}
		want := slices.DeleteFunc(slices.Concat(names...), func(name string) bool { return name <= after })
		slices.Sort(want)
		if !slices.Equal(got, slices.Compact(want)) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
