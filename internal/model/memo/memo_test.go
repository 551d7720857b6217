package memo_test

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/model/memo"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestMapAgreesWithThePlainOne(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		var got memo.Map[int, int]
		want, keys := map[int]int{}, rapid.SliceOf(rapid.IntRange(0, 3)).Draw(t, "keys")
		for value, key := range keys {
			got.Set(key, value)
			want[key] = value
		}
		for key := range 4 {
			wanted, set := want[key]
			if value, ok := got.Get(key); value != wanted || ok != set {
				t.Fatalf("key %d has %d, %t; want %d, %t", key, value, ok, wanted, set)
			}
		}
		if len(keys) > 0 && got.First() != want[keys[0]] {
			t.Fatalf("the first is %d, want %d", got.First(), want[keys[0]])
		}
	})
}
