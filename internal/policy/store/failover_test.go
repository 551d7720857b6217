package store_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestPostgresReadOnlyServerIsNeverCurrent(t *testing.T) {
	t.Parallel()
	first := pgtest.Start(t)
	database := first.NewDatabase(t)
	head := write(t, open(t, database), empty, put("access", "granted"))
	second := first.Standby(t)
	second.Pause(t)
	s := open(t, pgtest.URL(database, second, first)+"&target_session_attrs=prefer-standby")
	head = write(t, s, head, put("access", "revoked"))

	// The primary restarts while its standby is behind.
	first.Stop(t)
	_, err := s.Since(t.Context(), head)
	wantError(t, err, store.ErrReadOnly)
	wantError(t, tryLoad(t, s), store.ErrReadOnly)
	_, err = store.Open(t.Context(), pgtest.URL(database, second))
	wantError(t, err, store.ErrReadOnly)
	first.Start(t)
	wantState(t, s, head, put("access", "revoked"))

	// The old primary comes back as a standby.
	first.SwitchOver(t, second)
	next := write(t, open(t, pgtest.URL(database, second)), head, put("access", "switched"))
	equal(t, "entries after a switch-over", len(since(t, s, head)), 1)

	// The old primary turns read-only under open connections.
	pooled := open(t, second.Pool(t, database))
	second.Fence(t)
	first.Promote(t, second)
	write(t, open(t, pgtest.URL(database, first)), next, put("access", "fenced"))
	testkit.Eventually(t, "the new primary is followed", func() bool {
		entries, err := s.Since(t.Context(), next)
		return err == nil && len(entries) == 1
	})
	_, err = pooled.Since(t.Context(), next)
	wantError(t, err, store.ErrReadOnly)
}
