package soak_test

import (
	"database/sql"
	"errors"
	"sync"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// faults each break something and repair it. They may target the replica in the given slot.
var faults = []func(s *soak, t *testing.T, slot int){
	(*soak).killInCommit,
	(*soak).terminate,
	(*soak).hangIssuer,
	(*soak).switchOver,
	(*soak).restore,
	func(s *soak, t *testing.T, slot int) { s.interruptDatabase(t, slot, s.primary.Stop, restarted) }, //nolint:thelper // a step, not a helper
	func(s *soak, t *testing.T, slot int) { s.interruptDatabase(t, slot, s.primary.Crash, crashed) },  //nolint:thelper // a step, not a helper
}

// commitGate lets the test block a commit, and inject a fault while it is in progress.
const commitGate = `
CREATE FUNCTION pass_gate() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
CREATE CONSTRAINT TRIGGER gate AFTER INSERT ON postern_log INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pass_gate()`

// duringCommit runs inject while a commit of the replica is sent but not answered.
func (s *soak) duringCommit(t *testing.T, r *replica, inject func()) {
	t.Helper()
	s.writeTarget.Store(r)
	defer s.writeTarget.Store(nil)
	testkit.Eventually(t, r.name+" commits", func() bool {
		gate, err := s.db.BeginTx(t.Context(), nil)
		must(t, err)
		defer gate.Rollback() //nolint:errcheck // the fault may have ended it
		_, err = gate.ExecContext(t.Context(), `SELECT pg_advisory_xact_lock(1)`)
		must(t, err)
		var committer string
		testkit.Eventually(t, "a commit waits", func() bool {
			_, err := gate.ExecContext(t.Context(), `SELECT pg_stat_clear_snapshot()`)
			must(t, err)
			err = gate.QueryRowContext(t.Context(), `SELECT application_name FROM pg_stat_activity WHERE pg_backend_pid() = ANY (pg_blocking_pids(pid))`).Scan(&committer)
			if !errors.Is(err, sql.ErrNoRows) {
				must(t, err)
			}
			return err == nil
		})
		if committer == r.name {
			inject()
		}
		return committer == r.name
	})
}

// killInCommit makes a write that is committed and never acknowledged.
func (s *soak) killInCommit(t *testing.T, slot int) {
	t.Helper()
	target := s.slots[slot].Load()
	s.duringCommit(t, target, func() { target.kill(t) })
	s.counters.add(killed, 1)
	s.replace(t, slot)
}

func (s *soak) terminate(t *testing.T, slot int) {
	t.Helper()
	s.slots[slot].Load().stop(t)
	s.counters.add(terminated, 1)
	s.replace(t, slot)
}

// interruptDatabase leaves the replicas only the standby, which is behind.
func (s *soak) interruptDatabase(t *testing.T, slot int, interrupt func(testing.TB), kind event) {
	t.Helper()
	s.duringCommit(t, s.slots[slot].Load(), func() { interrupt(t) })
	s.counters.add(kind, 1)
	s.wantWritesRefused(t)
	s.counters.add(askedWithoutDB, s.awaitAnswers(t, 0, 1, 2))
	s.primary.Start(t)
}

// wantWritesRefused also makes each replica read the database, whenever its next poll is.
func (s *soak) wantWritesRefused(t *testing.T) {
	t.Helper()
	for slot := range s.slots {
		if c := s.write(t, s.slots[slot].Load(), &change{grants: grants{relations: true}}); c.err == nil {
			t.Errorf("%s wrote revision %d without a whole, writable database", c.replica.name, c.revision)
		}
	}
}

// switchOver leaves the old primary running, as a standby that falls behind.
func (s *soak) switchOver(t *testing.T, _ int) {
	t.Helper()
	s.primary.SwitchOver(t, s.standby)
	s.primary, s.standby = s.standby, s.primary
	s.standby.Pause(t)
	s.counters.add(switched, 1)
	for slot := range s.slots {
		testkit.Eventually(t, "each replica finds the new primary", func() bool {
			return s.write(t, s.slots[slot].Load(), &change{grants: grants{relations: true}}).err == nil
		})
	}
}

// restore holds other writes back, so that the backup loses none and the history stays one line.
func (s *soak) restore(t *testing.T, _ int) {
	t.Helper()
	s.writing.Lock()
	defer s.writing.Unlock()
	pgtest.Dump(t, pgtest.URL(s.store, s.primary)).RestoreInSteps(t, func() {
		// As with an older backup, no replica finds its own revision in the log.
		_, err := s.db.ExecContext(t.Context(), `UPDATE postern_log SET nonce = 'X' || nonce WHERE revision > 0`)
		must(t, err)
		s.wantWritesRefused(t)
		s.counters.add(askedInRestore, s.awaitAnswers(t, 0, 1, 2))
	})
}

// hangIssuer starts a replica without keys, and sends another a token whose key it has to fetch.
func (s *soak) hangIssuer(t *testing.T, slot int) {
	t.Helper()
	otherIssuer, err := devissuer.New(s.issuer.URL())
	must(t, err)
	forged, err := otherIssuer.Mint(devissuer.Token{Subject: "caller", Roles: []string{"admin"}})
	must(t, err)
	held, resume := s.issuer.Held(), s.issuer.Hang(t)
	var probes sync.WaitGroup
	defer probes.Wait()
	defer resume()
	probe := func(r *replica, token string, want connect.Code) {
		probes.Go(func() {
			if c := s.ask(&call{replica: r, checks: []check{{}}, mayFail: true}, token); connect.CodeOf(c.err) != want {
				t.Errorf("while the issuer hangs, %s answers %v, want %s", r.name, c.err, want)
			}
		})
	}
	probe(s.slots[0].Load(), forged, connect.CodeUnauthenticated)

	s.slots[slot].Load().kill(t)
	s.counters.add(killed, 1)
	keyless := s.launch(t)
	probe(keyless, s.token, connect.CodeUnavailable)
	testkit.Eventually(t, "the issuer holds a request", func() bool { return s.issuer.Held() > held })
	s.counters.add(hung, 1)
	s.counters.add(askedWithoutKeys, s.awaitAnswers(t, 0, replicas-slot))
	if c := s.ask(&call{replica: s.slots[0].Load(), checks: []check{{}}}, s.issuer.Token(t, "newcomer", "admin")); c.err != nil {
		t.Errorf("while the issuer hangs, a new token with a known key gets %v", c.err)
	}
	probes.Wait()
	if keyless.isReady(t) {
		t.Errorf("%s is ready without keys", keyless.name)
	}
	resume()
	s.putInService(t, slot, keyless)
}
