package e2e_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestReplicasSurviveARestartOfPostgreSQL(t *testing.T) {
	t.Parallel()
	cluster := pgtest.Start(t)
	store := cluster.NewDatabase(t)
	strict, lenient := start(t, store, "POSTERN_MAX_STALENESS=1s"), start(t, store, "POSTERN_MAX_STALENESS=1h")
	replicas := []*server{strict, lenient, start(t, store)}
	strict.apply(t, teams)
	revision := strict.write(t, joinTeam("platform", "user:alice"))
	before := wantSame(t, revision, replicas...)

	cluster.Stop(t)
	testkit.Eventually(t, "the strict replica is not ready", func() bool { return !strict.isReady(t) })
	if !lenient.isReady(t) {
		t.Error("a replica is not ready, though it is within its staleness")
	}
	if got := testkit.Fetch(t, http.DefaultClient, http.MethodGet, strict.URL+"/healthz?service=liveness", ""); got.Status != http.StatusOK {
		t.Errorf("liveness is %+v", got)
	}
	for _, replica := range replicas {
		_, err := replica.policy.Apply(t.Context(), joinTeam("platform", "user:bob"))
		servertest.WantError(t, err, connect.CodeUnavailable, "nothing was changed")
		if !replica.permits(t, "user:alice", 0) || replica.permits(t, "user:bob", 0) || replica.export(t, revision) != before {
			t.Error("the answers are not those of the last snapshot")
		}
	}

	cluster.Start(t)
	testkit.Eventually(t, "the strict replica is ready again", func() bool { return strict.isReady(t) })
	for i, team := range []string{"support", "platform", "sales"} {
		written := replicas[i].write(t, joinTeam(team, "user:alice"))
		if replicas[(i+1)%len(replicas)].permits(t, "user:alice", written) != (team == "platform") {
			t.Errorf("a replica missed that alice went to %s", team)
		}
	}
	wantSame(t, revision+3, replicas...)
}

func TestAReplicaFollowsADatabaseThatIsReplacedByAnOlderCopy(t *testing.T) {
	t.Parallel()
	store := pgtest.Database(t)
	address, err := url.Parse(store)
	if err != nil {
		t.Fatal(err)
	}
	name := strings.TrimPrefix(address.Path, "/")
	address.Path = "/postgres"
	// In a statement, # stands for the name.
	administer := func(statement string) { execSQL(t, address.String(), strings.ReplaceAll(statement, "#", name)) }

	first := start(t, store)
	revision := first.apply(t, teams)
	backup := first.export(t, revision)
	first.Stop(t)
	administer("CREATE DATABASE older_# TEMPLATE #")

	replica := start(t, store)
	if !replica.permits(t, "user:alice", replica.write(t, joinTeam("platform", "user:alice"))) {
		t.Fatal("alice has not joined")
	}
	administer("DROP DATABASE # WITH (FORCE)")
	administer("ALTER DATABASE older_# RENAME TO #")
	testkit.Eventually(t, "alice has lost what the copy lacks", func() bool { return !replica.permits(t, "user:alice", 0) })
	if got := replica.export(t, revision); got != backup {
		t.Errorf("got:\n%swant:\n%s", got, backup)
	}
	replica.write(t, joinTeam("platform", "user:bob"))
	wantSame(t, revision+1, replica, start(t, store))
}
