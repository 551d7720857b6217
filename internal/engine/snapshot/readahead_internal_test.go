package snapshot

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sort"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// slowList is a list whose walk takes as long to start as to yield so many names.
type slowList struct {
	names         []string
	startCost     int
	walks, yields int
	// failAt, if set, is the name in whose place the walk fails.
	failAt string
}

var errWalk = errors.New("the walk failed")

func newSlowList(prefix string, length, startCost int) *slowList {
	list := &slowList{startCost: startCost}
	for i := range length {
		list.names = append(list.names, fmt.Sprintf("%s%07d", prefix, i))
	}
	return list
}

func (l *slowList) walk(after string, yield func(model.Candidate) bool) (bool, error) {
	l.walks++
	time.Sleep(time.Duration(l.startCost))
	for _, name := range l.names[sort.Search(len(l.names), func(i int) bool { return l.names[i] > after }):] {
		if name == l.failAt {
			return false, errWalk
		}
		l.yields++
		time.Sleep(time.Duration(min(l.startCost, 1)))
		if !yield(model.Candidate{Name: name}) {
			break
		}
	}
	return false, nil
}

// page reads at most size names.
func (l *slowList) page(ahead *readAhead, after string, size int) (names []string, err error) {
	walk := ahead.cached(paging.Cursor{After: after, Question: l.names[:1]}, l.walk)
	_, err = walk(after, func(next model.Candidate) bool {
		if len(names) == size {
			return false
		}
		names = append(names, next.Name)
		return true
	})
	return names, err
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
		list.all(t, new(readAhead), 10)
		if list.walks > 5 {
			t.Errorf("300 pages took %d walks", list.walks)
		}
	})
}

func TestLittleIsReadAheadOfACheapWalk(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		list := newSlowList("a", 3000, 1)
		if _, err := list.page(new(readAhead), "a", 10); err != nil || list.yields > 15 {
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
	synctest.Test(t, func(t *testing.T) {
		ahead, list := new(readAhead), newSlowList("a", 30, 100)
		list.failAt = list.names[20]
		if got, err := list.page(ahead, list.names[0], 5); err != nil || len(got) != 5 {
			t.Fatalf("a failure beyond the page gave %v, %v", got, err)
		}
		if _, err := list.page(ahead, list.names[5], 100); !errors.Is(err, errWalk) {
			t.Fatalf("a failure within the page gave %v", err)
		}
		list.failAt = ""
		list.all(t, ahead, 7)
	})
}

func TestReadAheadIsBounded(t *testing.T) {
	t.Parallel()
	ahead := new(readAhead)
	wantBounded := func() {
		bytes := 0
		for _, kept := range ahead.runs {
			bytes += kept.bytes()
		}
		if bytes == 0 || bytes != ahead.bytes || bytes > maxAheadBytes || len(ahead.runs) > maxAheadLists {
			t.Errorf("it keeps %d lists with %d bytes, and counts %d", len(ahead.runs), bytes, ahead.bytes)
		}
	}
	if got, err := newSlowList("a", 3, 0).page(ahead, strings.Repeat("!", model.MaxNameBytes+1), 1); err != nil || len(got) != 1 || len(ahead.runs) > 0 {
		t.Errorf("a forged place gave %v and %v, and %d lists are kept", got, err, len(ahead.runs))
	}
	for i := range maxAheadLists + 10 {
		if _, err := newSlowList(fmt.Sprint("a", i), 3, 0).page(ahead, "a", 1); err != nil {
			t.Fatal(err)
		}
	}
	wantBounded()
	long := newSlowList(strings.Repeat("a", 2000), maxAheadBytes/1100, 0)
	if got, err := long.page(ahead, "a", len(long.names)); err != nil || !slices.Equal(got, long.names) {
		t.Errorf("got %d of %d names: %v", len(got), len(long.names), err)
	}
	wantBounded()
	if got, err := long.page(ahead, long.names[0], len(long.names)); err != nil || !slices.Equal(got, long.names[1:]) {
		t.Errorf("after what was kept, got %d of %d names: %v", len(got), len(long.names)-1, err)
	}
}

func TestNothingIsKeptOfAQuickWalk(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		ahead := newReadAhead()
		newSlowList("a", 100, 10).all(t, ahead, 7)
		if len(ahead.runs) > 0 {
			t.Errorf("%d lists are kept", len(ahead.runs))
		}
	})
}

const listed = `
relations:
  model: |
    model
      schema 1.1
    type user
    type doc
      relations
        define blocked: [user]
        define viewer: [user, user:*] but not blocked
  tuples: [doc:1#viewer@user:*, doc:1#blocked@user:b, doc:1#blocked@user:c, doc:1#blocked@user:d, doc:1#viewer@user:e, doc:2#blocked@user:d, doc:3#blocked@user:d,
    doc:2#viewer@user:a, doc:2#viewer@user:b, doc:2#viewer@user:c, doc:3#viewer@user:a, doc:4#viewer@user:a, doc:4#viewer@user:b, doc:5#viewer@user:b]
apps:
  tenants:
    - name: t
      resource_types: [{name: doc}]
      applications: [{name: app}]
      resources: [{name: "1", type: doc, application: app}, {name: "2", type: doc, application: app}, {name: "3", type: doc, application: app}, {name: "4", type: doc, application: app}]
      policies:
        - {name: p, effect: ALLOW, actions: [viewer], resources: ["1", "2", "3"]}
        - {name: q, effect: ALLOW, actions: [viewer, blocked], resources: ["1", "3", "4"]}
      subjects: [{id: "user:a", policies: [p]}, {id: "user:b", policies: [q]}, {id: "user:c", policies: [p]}, {id: "user:d", policies: [q]}]
`

// listsOf returns many lists that differ in one part of their question.
func listsOf(ctx context.Context, s *Snapshot) (lists []func(paging.Page) (Listing, error)) {
	resolve := func(principals []string) (subjects []*model.Subject, _ error) { //nolint:unparam // ListSubjects takes this type.
		for _, principal := range principals {
			subjects = append(subjects, directory.ResolveName(s.Directory, principal))
		}
		return subjects, nil
	}
	app := func(name string) model.Resource {
		return apps.ResourceOf(&posternv1.AppResource{Tenant: "t", Type: "doc", Name: name})
	}
	for _, action := range []string{"viewer", "blocked"} {
		question := &model.Question{Action: action}
		for _, resource := range []model.Resource{relations.Resource("doc:1"), relations.Resource("doc:2"), app("1"), app("4")} {
			lists = append(lists, func(page paging.Page) (Listing, error) {
				return s.ListSubjects(ctx, "user", resolve, question, &resource, page)
			})
		}
		for _, among := range []model.Resource{app(""), {PolicyScope: model.PolicyScope{Model: relations.Name}, Type: "doc"}} {
			for _, principal := range []string{"user:a", "user:b", "user:d"} {
				lists = append(lists, func(page paging.Page) (Listing, error) {
					return s.ListResources(directory.ResolveName(s.Directory, principal), question, among, false, page)
				})
			}
		}
	}
	return lists
}

func TestListsThatArePagedAlternatelyKeepTheirOwnItems(t *testing.T) {
	t.Parallel()
	snapshot, _, err := Compile(bundle.Folder{Bundles: []source.File{{Name: "policy.yaml", Data: []byte(listed)}}}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	snapshot.ahead = new(readAhead) // It keeps even quick walks.
	lists := listsOf(t.Context(), snapshot)
	got := make([]Listing, len(lists))
	for round := range 5 {
		for i, list := range lists {
			if round > 0 && got[i].NextToken == "" {
				continue
			}
			page, err := list(paging.Page{Size: 1, Token: got[i].NextToken})
			if err != nil {
				t.Fatal(err)
			}
			got[i] = Listing{append(got[i].Names, page.Names...), page.Open, append(got[i].Excluded, page.Excluded...), page.NextToken}
		}
	}
	for i, list := range lists {
		if want, err := list(paging.Page{}); err != nil || !reflect.DeepEqual(got[i], want) {
			t.Errorf("list %d: got %+v, want %+v: %v", i, got[i], want, err)
		}
	}
	if len(snapshot.ahead.runs) < len(lists)/2 {
		t.Errorf("only %d of %d lists were kept", len(snapshot.ahead.runs), len(lists))
	}
}
