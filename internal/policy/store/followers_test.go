//nolint:thelper // what onAll and onBoth run are tests, not helpers
package store_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

var roomy = store.FollowerLimits{
	PerSet: store.Quota{Reports: 100, Bytes: 1 << 20}, PerPrincipal: store.Quota{Reports: 100, Bytes: 1 << 20}, Retention: time.Hour,
}

// onAll runs a test on empty followers in each database, and in memory.
func onAll(t *testing.T, limits store.FollowerLimits, test func(t *testing.T, followers *store.Followers)) {
	onBoth(t, func(t *testing.T, url string) { test(t, open(t, url).Followers(limits)) })
	t.Run("memory", func(t *testing.T) {
		t.Parallel()
		followers, release, err := store.MemoryFollowers(limits)
		must(t, err)
		t.Cleanup(func() { must(t, release()) })
		test(t, followers)
	})
}

func reportOf(set, principal, key string) store.Report {
	return store.Report{RuleSet: set, Principal: principal, Key: key, ID: key}
}

func reports(t *testing.T, followers *store.Followers, query store.ReportQuery) (all []store.Report) {
	t.Helper()
	if query.Wanted == nil {
		query.Wanted = func(string) bool { return true }
	}
	if query.Limit == 0 {
		query.Limit = 100
	}
	must(t, followers.List(t.Context(), query, func(report store.Report) bool {
		all = append(all, report)
		return true
	}))
	return all
}

// listed returns the keys of reports, with a plus after each that is connected.
func listed(t *testing.T, followers *store.Followers, query store.ReportQuery) string {
	t.Helper()
	var keys []string
	for _, report := range reports(t, followers, query) {
		keys = append(keys, report.Key+map[bool]string{true: "+"}[report.Connected])
	}
	return strings.Join(keys, " ")
}

var everything store.ReportQuery

func TestReportsAreKeptReplacedAndListedInOrder(t *testing.T) {
	t.Parallel()
	onAll(t, roomy, func(t *testing.T, followers *store.Followers) {
		equal(t, "before any report", listed(t, followers, everything), "")
		for _, report := range []store.Report{reportOf("notes", "p", "b"), reportOf("notes", "p", "a"), reportOf("docs", "p", "c"), reportOf("007", "p", "d")} {
			must(t, followers.Put(t.Context(), report))
		}
		want := store.Report{RuleSet: "notes", Key: "a", Principal: "p", ID: "a", Body: []byte("12"), Methods: []byte("\x00\xff'")}
		must(t, followers.Put(t.Context(), want))
		notes := func(set string) bool { return set == "notes" }
		got := reports(t, followers, store.ReportQuery{Wanted: notes, Limit: 1, WithMethods: true})
		if age := time.Since(got[0].Time); age.Abs() > time.Minute {
			t.Errorf("the report is %s old", age)
		}
		want.Time = got[0].Time
		equal(t, "reports", got, []store.Report{want})
		equal(t, "methods unasked", len(reports(t, followers, store.ReportQuery{Wanted: notes})[0].Methods), 0)

		equal(t, "all", listed(t, followers, everything), "d c a b")
		equal(t, "a later page", listed(t, followers, store.ReportQuery{AfterSet: "docs", AfterKey: "c"}), "a b")
		must(t, followers.Delete(t.Context(), "notes", "a"))
		must(t, followers.Delete(t.Context(), "notes", "c"))
		equal(t, "after a deletion", listed(t, followers, everything), "d c b")
	})
}

func TestAFollowerIsConnectedWhileAnyLeaseListsIt(t *testing.T) {
	t.Parallel()
	onAll(t, roomy, func(t *testing.T, followers *store.Followers) {
		must(t, followers.Lease(t.Context(), "one", []string{"a", "b", "unreported"}, time.Hour))
		must(t, followers.Lease(t.Context(), "two", []string{"b"}, time.Hour))
		must(t, followers.Lease(t.Context(), "dead", []string{"c"}, time.Millisecond))
		for _, key := range []string{"a", "b", "c"} {
			must(t, followers.Put(t.Context(), reportOf("notes", "p", key)))
		}
		testkit.Eventually(t, "a lease runs out", func() bool { return listed(t, followers, everything) == "a+ b+ c" })
		must(t, followers.Lease(t.Context(), "one", nil, time.Hour))
		equal(t, "followers", listed(t, followers, everything), "a b+ c")
	})
}

func TestOnlyReportsOfFollowersThatAreAwayExpire(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		followers, db := open(t, url).Followers(roomy), connect(t, url)
		must(t, followers.Lease(t.Context(), "live", []string{"idle"}, time.Hour))
		must(t, followers.Lease(t.Context(), "dead", []string{"gone"}, 0))
		must(t, followers.Put(t.Context(), reportOf("notes", "p", "idle")))
		must(t, followers.Put(t.Context(), reportOf("notes", "p", "gone")))
		execute(t, url, "UPDATE postern_followers SET seen_at = seen_at - 3600001")
		equal(t, "before the sweep", listed(t, followers, everything), "idle+")
		must(t, followers.Sweep(t.Context()))
		equal(t, "reports and leases", []int{count(t, db, "postern_followers"), count(t, db, "postern_follower_leases")}, []int{1, 1})
		must(t, followers.Lease(t.Context(), "live", nil, 0))
		equal(t, "once it has left", listed(t, followers, everything), "idle")
	})
}

func TestAPrincipalMakesRoomOnlyAmongItsOwnAbsentFollowers(t *testing.T) {
	t.Parallel()
	limits := store.FollowerLimits{PerSet: store.Quota{Reports: 3, Bytes: 1000}, PerPrincipal: store.Quota{Reports: 2, Bytes: 100}, Retention: time.Hour}
	onAll(t, limits, func(t *testing.T, followers *store.Followers) {
		put := func(set, principal, key string, size int) error {
			report := reportOf(set, principal, key)
			report.Methods = make([]byte, size)
			return followers.Put(t.Context(), report)
		}
		must(t, followers.Lease(t.Context(), "replica", []string{"a", "c"}, time.Hour))
		for _, key := range []string{"a", "b", "c", "c"} {
			must(t, put("notes", "p", key, 10))
		}
		wantError(t, put("notes", "p", "d", 10), store.ErrFull)
		wantError(t, put("notes", "p", "c", 90), store.ErrFull)
		must(t, put("notes", "q", "e", 10))
		wantError(t, put("notes", "q", "f", 101), store.ErrFull)
		wantError(t, put("notes", "r", "g", 10), store.ErrFull)
		must(t, put("other", "p", "h", 10))
		equal(t, "followers", listed(t, followers, everything), "a+ c+ e h")
	})
}

func TestReplicasReportAtOnceWithinTheQuotaAndChangeNoPolicy(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		limits := roomy
		limits.PerPrincipal.Reports = 5
		s := open(t, url)
		head := write(t, s, empty, put("a", "1"))
		var replicas errgroup.Group
		for replica := range 3 {
			followers := open(t, url).Followers(limits)
			for i := range 4 {
				replicas.Go(func() error { return followers.Put(t.Context(), reportOf("notes", "p", fmt.Sprint(replica, i))) })
			}
			replicas.Go(func() error { return followers.Lease(t.Context(), strconv.Itoa(replica), nil, time.Hour) })
		}
		must(t, replicas.Wait())
		equal(t, "reports", len(reports(t, s.Followers(limits), everything)), 5)
		wantState(t, open(t, url), head, put("a", "1"))
		equal(t, "later formats", count(t, connect(t, url), "postern_migrations WHERE version_id > 1"), 0)
	})
}

func TestFollowersTablesAreMadeOnlyForAWriteAndMayBeDropped(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, url string) {
		followers := open(t, url).Followers(roomy)
		for range 2 {
			must(t, followers.Sweep(t.Context()))
			equal(t, "followers", listed(t, followers, everything), "")
			if _, err := connect(t, url).ExecContext(t.Context(), "DELETE FROM postern_followers"); err == nil {
				t.Fatal("the tables were made though nobody reported")
			}
			must(t, followers.Put(t.Context(), reportOf("notes", "p", "a")))
			equal(t, "followers", listed(t, followers, everything), "a")
			execute(t, url, "DROP TABLE postern_followers; DROP TABLE postern_follower_leases")
		}
	})
}

func TestFollowersDoNotObstructARestore(t *testing.T) {
	t.Parallel()
	url := pgtest.Database(t)
	followers := open(t, url).Followers(roomy)
	report := func() error {
		leaseErr := followers.Lease(t.Context(), "replica", []string{"a"}, time.Hour)
		if err := followers.Put(t.Context(), reportOf("notes", "p", "a")); err == nil || leaseErr == nil {
			return nil
		}
		return leaseErr
	}
	must(t, report())
	backup := pgtest.Dump(t, url)
	execute(t, url, "DROP TABLE postern_followers, postern_follower_leases, postern_log, postern_migrations, postern_objects")
	wantError(t, report(), store.ErrIncomplete)
	backup.Restore(t, "--section=pre-data")
	wantFailure(t, report(), "ON CONFLICT")
	backup.Restore(t, "--section=data", "--section=post-data")
	must(t, report())
	equal(t, "followers", listed(t, followers, everything), "a+")
}

func TestAReportDoesNotWaitForAWriteOfPolicyInPostgres(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Database(t))
	finish := stall(t.Context(), s, put("a", "1"))
	must(t, s.Followers(roomy).Put(t.Context(), reportOf("notes", "p", "a")))
	must(t, finish())
}

func TestFollowersInMemoryOutlastACancelledCall(t *testing.T) {
	t.Parallel()
	followers, release, err := store.MemoryFollowers(roomy)
	must(t, err)
	t.Cleanup(func() { must(t, release()) })
	must(t, followers.Put(t.Context(), reportOf("notes", "p", "a")))
	for wait := range 200 {
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(wait)*5*time.Microsecond)
		_ = followers.Delete(ctx, "notes", "b") // It may or may not be in time.
		cancel()
	}
	equal(t, "followers", listed(t, followers, everything), "a")
}
