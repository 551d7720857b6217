package decide //nolint:testpackage // What is kept cannot be seen in a list.

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"sort"
	"testing"
	"testing/synctest"
	"time"
)

// slowList is a list whose walk takes as long to start as to yield so many names.
type slowList struct {
	names         []string
	startUp       int
	walks, yields int
	// failAt, if set, is the name in whose place the walk fails.
	failAt string
}

var errWalk = errors.New("the walk failed")

func newSlowList(prefix string, length, startUp int) *slowList {
	list := &slowList{startUp: startUp}
	for i := range length {
		list.names = append(list.names, fmt.Sprintf("%s%07d", prefix, i))
	}
	return list
}

func (l *slowList) walk(after string) iter.Seq2[candidate, error] {
	return func(yield func(candidate, error) bool) {
		l.walks++
		time.Sleep(time.Duration(l.startUp))
		for _, name := range l.names[sort.Search(len(l.names), func(i int) bool { return l.names[i] > after }):] {
			if name == l.failAt {
				yield(candidate{}, errWalk)
				return
			}
			if l.yields++; l.startUp > 0 {
				time.Sleep(time.Nanosecond)
			}
			if !yield(candidate{name: name}, nil) {
				return
			}
		}
	}
}

// page reads at most size names.
func (l *slowList) page(ahead *readAhead, after string, size int) (names []string, err error) {
	for next, err := range ahead.resume(Cursor{After: after, question: l.names[:1]}, l.walk) {
		if err != nil || len(names) == size {
			return names, err
		}
		names = append(names, next.name)
	}
	return names, nil
}

func (l *slowList) all(t *testing.T, ahead *readAhead, size int) {
	t.Helper()
	got := []string{""}
	for page, err := l.page(ahead, "", size); len(page) > 0 || err != nil; page, err = l.page(ahead, got[len(got)-1], size) {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, page...)
	}
	if !slices.Equal(got[1:], l.names) {
		t.Fatalf("got %d names, which are not the %d of the list", len(got)-1, len(l.names))
	}
}

func TestACostlyWalkIsNotRepeatedForEachPage(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		list := newSlowList("a", 3000, 1000)
		if list.all(t, new(readAhead), 10); list.walks > 5 {
			t.Errorf("300 pages took %d walks", list.walks)
		}
	})
}

func TestLittleIsReadAheadOfACheapWalk(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		list := newSlowList("a", 3000, 1)
		if _, err := list.page(new(readAhead), "a", 10); err != nil || list.yields > 10+aheadStride {
			t.Errorf("a page of 10 read %d names: %v", list.yields, err)
		}
	})
}

func TestAPageMayStartAnywhere(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		ahead, lists := new(readAhead), []*slowList{newSlowList("a", 500, 100), newSlowList("b", 500, 1000)}
		for i := range 400 {
			list, at := lists[i%2], i*i*37%500
			if got, err := list.page(ahead, list.names[at], 70); err != nil || !slices.Equal(got, list.names[at+1:min(at+71, 500)]) {
				t.Fatalf("after %s: got %v, %v", list.names[at], got, err)
			}
		}
	})
}

func TestAWalkThatFailsIsNotTakenForTheWholeList(t *testing.T) {
	t.Parallel()
	ahead, list := new(readAhead), newSlowList("a", 30, 0)
	list.failAt = list.names[20]
	if got, err := list.page(ahead, list.names[0], 5); err != nil || len(got) != 5 {
		t.Fatalf("a failure beyond the page gave %v, %v", got, err)
	}
	if _, err := list.page(ahead, list.names[5], 100); !errors.Is(err, errWalk) {
		t.Fatalf("a failure within the page gave %v", err)
	}
	list.failAt = ""
	list.all(t, ahead, 7)
}

func TestReadAheadIsBounded(t *testing.T) {
	t.Parallel()
	ahead := new(readAhead)
	wantBounded := func() {
		items := 0
		for _, kept := range ahead.runs {
			items += len(kept.candidates)
		}
		if items == 0 || items != ahead.items || items > maxAheadItems || len(ahead.runs) > maxAheadLists {
			t.Errorf("it keeps %d lists with %d items, and counts %d", len(ahead.runs), items, ahead.items)
		}
	}
	for i := range maxAheadLists + 10 {
		if _, err := newSlowList(fmt.Sprint("a", i), 3, 0).page(ahead, "a", 1); err != nil {
			t.Fatal(err)
		}
	}
	wantBounded()
	long := newSlowList("a", 2*maxAheadItems-100, 0)
	if got, err := long.page(ahead, "a", len(long.names)); err != nil || !slices.Equal(got, long.names) {
		t.Errorf("got %d of %d names: %v", len(got), len(long.names), err)
	}
	wantBounded()
}
