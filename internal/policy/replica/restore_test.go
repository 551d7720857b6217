package replica_test

import (
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestARestoreIsFollowedOnlyOnceItIsWhole(t *testing.T) {
	t.Parallel()
	url := pgtest.Database(t)
	shared := open(t, url)
	running := follow(t, shared)
	must(t, running.Write(t.Context(), creating("user:a")))
	backup := pgtest.Dump(t, url)
	must(t, running.Write(t.Context(), creating("user:b")))
	lost := running.live.State().Digest()

	backup.RestoreInSteps(t, func() {
		_, startErr := replica.Start(t.Context(), configOf(shared))
		if startErr == nil || running.Sync(t.Context()) == nil || running.Write(t.Context(), creating("user:c")) == nil {
			t.Fatal("a database is used in the middle of its restore")
		}
		testkit.Eventually(t, "the replica counts as stale", func() bool { return running.Err() != nil })
		running.want(t, 2, "user:a", "user:b")
	})
	must(t, running.Sync(t.Context()))
	running.want(t, 1, "user:a")

	other := follow(t, shared)
	must(t, running.Write(t.Context(), creating("user:c")))
	must(t, other.Sync(t.Context()))
	running.want(t, 2, "user:a", "user:c")
	digest := running.live.State().Digest()
	if digest == lost {
		t.Error("two policies with the same revision have the same digest")
	}
	if other.live.State().Digest() != digest || follow(t, shared).live.State().Digest() != digest {
		t.Error("the digest depends on whether a replica wrote, followed or loaded its revision")
	}
}

func TestANewEmptyStoreDoesNotReplaceTheObjects(t *testing.T) {
	t.Parallel()
	url := pgtest.Database(t)
	running := follow(t, open(t, url))
	must(t, running.Write(t.Context(), creating("user:a")))
	db, err := sql.Open("pgx", url)
	must(t, err)
	defer db.Close()
	for _, table := range []string{"postern_objects", "postern_migrations", "postern_log"} {
		_, err = db.ExecContext(t.Context(), "DROP TABLE "+table)
		must(t, err)
	}
	open(t, url)
	err = running.Sync(t.Context())
	if err == nil || !strings.Contains(err.Error(), "a new, empty one") {
		t.Errorf("Sync returned %v", err)
	}
	running.want(t, 1, "user:a")
}

func TestAStoreThatOnlySeemedEmptyIsUnreadyAtOnce(t *testing.T) {
	t.Parallel()
	url := pgtest.Database(t)
	config := configOf(open(t, url))
	config.MaxStaleness = time.Hour
	running, err := replica.Start(t.Context(), config)
	must(t, err)
	t.Cleanup(running.Close)
	db, err := sql.Open("pgx", url)
	must(t, err)
	defer db.Close()
	for _, step := range []struct {
		statement string
		ready     bool
	}{
		{"INSERT INTO postern_objects VALUES ('id', 'entity', 'user:a', '')", false},
		{"DELETE FROM postern_objects", true},
	} {
		_, err = db.ExecContext(t.Context(), step.statement)
		must(t, err)
		testkit.Eventually(t, "readiness follows "+step.statement, func() bool { return (running.Err() == nil) == step.ready })
	}
}
