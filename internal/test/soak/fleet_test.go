package soak_test

import (
	"database/sql"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const replicas = 3

// soak is the system under test, and the record of all that was done to it.
type soak struct {
	// The standby is kept behind. The store's URL names both.
	primary, standby *pgtest.Cluster
	store, policy    string
	db               *sql.DB
	issuer           *issuertest.Issuer
	token            string
	// slots hold the replicas that get calls. The first is never replaced, so that a leak has time to grow.
	slots [replicas]atomic.Pointer[replica]
	// all includes the replicas that have ended.
	all []*replica

	counters counters
	serials  atomic.Int64
	// writeTarget, if set, gets all writes.
	writeTarget atomic.Pointer[replica]
	// writing is held, shared, by each write.
	writing sync.RWMutex
	// latest is the write that was acknowledged last.
	latest atomic.Pointer[call]

	mu    sync.Mutex
	calls []*call
	// generations numbers the guard rules by their digest.
	generations map[string]int
}

// replica is one server process.
type replica struct {
	*clitest.Process

	name, audit, metrics string
	client               *http.Client
	// killedAt is zero unless it got SIGKILL.
	killedAt time.Time
	// answers counts the calls for decisions that it has answered.
	answers atomic.Int64
	// ending is set before it is told to end.
	ending atomic.Bool
}

func start(t *testing.T) *soak {
	t.Helper()
	s := &soak{primary: pgtest.Start(t), policy: t.TempDir(), issuer: issuertest.Start(t), generations: map[string]int{}, counters: counters{counts: map[event]int{}}}
	database := s.primary.NewDatabase(t)
	s.standby = s.primary.Standby(t)
	s.store, s.token = pgtest.URL(database, s.primary, s.standby), s.issuer.Token(t, "caller", "admin")
	var err error
	s.db, err = sql.Open("pgx", s.store+"&target_session_attrs=read-write")
	must(t, err)
	s.db.SetMaxIdleConns(0) // None would survive a restart.
	t.Cleanup(func() { _ = s.db.Close() })
	_, err = s.writeRules()
	must(t, err)
	for slot := range s.slots {
		s.replace(t, slot)
	}
	first := s.slots[0].Load()
	_, err = posternv1connect.NewPolicyServiceClient(testkit.WithToken(first.client, s.token), first.URL).
		Apply(t.Context(), &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, baseBundle)})
	must(t, err)
	_, err = s.db.ExecContext(t.Context(), commitGate)
	must(t, err)
	s.standby.Pause(t)
	return s
}

func (s *soak) launch(t *testing.T) *replica {
	t.Helper()
	r := &replica{name: fmt.Sprint("replica-", len(s.all)), audit: filepath.Join(t.TempDir(), "audit.log"), client: testkit.HTTP2Client(t)}
	gc := 100
	if len(s.all) == 0 {
		gc = gcPercent // Only the first replica's heap is measured.
	}
	r.Process = clitest.Serve(t, "--audience postern --metrics-listen 127.0.0.1:0", fmt.Sprint("GOGC=", gc),
		"POSTERN_ISSUER="+s.issuer.URL(), "POSTERN_POLICY="+s.policy, "POSTERN_AUDIT="+r.audit, "POSTERN_STORE="+s.store+"&application_name="+r.name)
	r.metrics = "http://" + r.Await(t, `msg="serving metrics" address=(\S+)`) + "/metrics"
	s.all = append(s.all, r)
	return r
}

// replace starts a replica, and gives it calls once it is ready, as a load balancer would.
func (s *soak) replace(t *testing.T, slot int) {
	t.Helper()
	s.putInService(t, slot, s.launch(t))
}

func (s *soak) putInService(t *testing.T, slot int, r *replica) {
	t.Helper()
	testkit.Eventually(t, r.name+" is ready", func() bool { return r.isReady(t) })
	s.slots[slot].Store(r)
}

func (r *replica) isReady(t *testing.T) bool {
	t.Helper()
	return testkit.Fetch(t, r.client, http.MethodGet, r.URL+"/healthz", "").Status == http.StatusOK
}

func (r *replica) stop(t *testing.T) {
	t.Helper()
	r.ending.Store(true)
	r.Stop(t)
}

func (r *replica) kill(t *testing.T) {
	t.Helper()
	r.ending.Store(true)
	r.killedAt = time.Now()
	r.Kill(t)
}

// writeRules puts the next generation of guard rules in the folder, and returns its digest.
func (s *soak) writeRules() (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	text, draft := rules(len(s.generations)), filepath.Join(s.policy, ".draft")
	parsed, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(text)}}) // For its digest alone.
	if err != nil {
		return "", err
	}
	s.generations[parsed.Digest()] = len(s.generations)
	if err := os.WriteFile(draft, []byte(text), 0o600); err != nil {
		return "", err
	}
	return parsed.Digest(), os.Rename(draft, filepath.Join(s.policy, "rules.csv"))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
