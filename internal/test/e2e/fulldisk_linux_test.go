package e2e_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// limitFiles makes the system refuse the server's writes past a size, which may be "unlimited".
func (s *server) limitFiles(t *testing.T, size string) {
	t.Helper()
	if _, err := exec.LookPath("prlimit"); err != nil {
		testkit.Missing(t, "prlimit, from util-linux")
	}
	limit := exec.CommandContext(t.Context(), "prlimit", "--pid", strconv.Itoa(s.Process.Process.Pid), "--fsize="+size+":") //nolint:gosec // the test's own process
	if out, err := limit.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

// askUntilRefused returns how many questions were answered before the audit log failed.
func (s *server) askUntilRefused(t *testing.T) (answered int) {
	t.Helper()
	testkit.Eventually(t, "calls are refused", func() bool {
		_, err := s.ask(t.Context(), "user:alice", 0)
		if err == nil {
			answered++
		} else {
			servertest.WantError(t, err, connect.CodeUnavailable, "audit")
		}
		return err != nil
	})
	if s.isReady(t) {
		t.Error("the server is ready, though it refuses calls")
	}
	return answered
}

// wantAnswersRecorded stops the server, and checks that its audit file is whole.
func (s *server) wantAnswersRecorded(t *testing.T, answered int) {
	t.Helper()
	s.Stop(t)
	recorded := 0
	for line := range strings.Lines(testkit.ReadFile(t, s.audit)) {
		if strings.Count(line, `{"level"`) != 1 || !strings.HasPrefix(line, `{"level"`) || !strings.HasSuffix(line, "}\n") {
			t.Errorf("a line is damaged: %s", line)
		}
		recorded += strings.Count(line, `"caller":`)
	}
	if recorded != answered {
		t.Errorf("%d answers left %d records", answered, recorded)
	}
}

func TestAFullAuditDiskRefusesCallsAndLosesNoRecord(t *testing.T) {
	t.Parallel()
	server := start(t, pgtest.Database(t))
	server.limitFiles(t, "5000")
	answered := server.askUntilRefused(t)
	_, err := server.policy.Apply(t.Context(), joinTeam("platform", "user:alice"))
	servertest.WantError(t, err, connect.CodeUnavailable, "audit")

	server.limitFiles(t, "unlimited")
	testkit.Eventually(t, "the server is ready again", func() bool { return server.isReady(t) })
	if revision := server.apply(t, teams); revision != 1 || server.permits(t, "user:alice", revision) {
		t.Error("a write that could not be audited was made")
	}
	server.wantAnswersRecorded(t, answered+1)
}

// startWithFullAuditDisk starts a server whose audit file is a link to a device that is always full.
func startWithFullAuditDisk(t *testing.T, environment ...string) *server {
	t.Helper()
	if _, err := os.Stat("/dev/full"); err != nil {
		testkit.Missing(t, "/dev/full")
	}
	audit := filepath.Join(t.TempDir(), "audit.log")
	if err := os.Symlink("/dev/full", audit); err != nil {
		t.Fatal(err)
	}
	return startAuditing(t, servertest.NewSQLite(t), audit, environment...)
}

func TestUnwrittenRecordsMoveToANewAuditFile(t *testing.T) {
	t.Parallel()
	server := startWithFullAuditDisk(t)
	answered := server.askUntilRefused(t)
	if err := os.Remove(server.audit); err != nil {
		t.Fatal(err)
	}
	server.Signal(t, syscall.SIGHUP)
	testkit.Eventually(t, "the server is ready again", func() bool { return server.isReady(t) })
	server.permits(t, "user:alice", 0)
	server.wantAnswersRecorded(t, answered+1)
}

func TestBestEffortAuditKeepsAnsweringAndReportsItsLoss(t *testing.T) {
	t.Parallel()
	server := startWithFullAuditDisk(t, "POSTERN_AUDIT_BEST_EFFORT=true")
	testkit.Eventually(t, "records are lost", func() bool {
		server.permits(t, "user:alice", 0)
		return strings.Contains(server.Printed(), "no space left on device")
	})
	if !server.isReady(t) {
		t.Error("the server is not ready")
	}
	server.Signal(t, syscall.SIGTERM)
	if server.Wait() == nil || !strings.Contains(server.Printed(), "postern: cannot write the audit log") {
		t.Errorf("the server did not report the loss as it stopped:\n%s", server.Printed())
	}
}

// largeWrite returns a write that puts a principal in the platform team, and takes 300 KB that do not compress much.
func largeWrite(principal string) *posternv1.ApplyRequest {
	var noise strings.Builder
	for noise.Len() < 300_000 {
		noise.WriteString(rand.Text())
	}
	request := joinTeam("platform", principal)
	request.GetBundle().GetEntities()[0].GetClaims().Fields["noise"] = structpb.NewStringValue(noise.String())
	return request
}

func TestAFullStoreRefusesWritesUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	const room = 1 << 20
	for name, startFull := range map[string]func(*testing.T) (_ *server, store string, free func()){
		"SQLite": func(t *testing.T) (*server, string, func()) { //nolint:thelper // part of the test
			store := servertest.NewSQLite(t)
			server := start(t, store)
			server.limitFiles(t, strconv.Itoa(room))
			return server, store, func() { server.limitFiles(t, "unlimited") }
		},
		"PostgreSQL": func(t *testing.T) (*server, string, func()) { //nolint:thelper // part of the test
			cluster := pgtest.Start(t, pgtest.WithSmallWAL())
			store := cluster.NewDatabase(t)
			cluster.RestartWithFileLimit(t, room)
			return start(t, store), store, func() { cluster.Restart(t) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, store, free := startFull(t)
			revision := server.apply(t, teams)
			principal := func(revision uint64) string { return fmt.Sprint("user:", revision) }
			for {
				_, err := server.policy.Apply(t.Context(), largeWrite(principal(revision+1)))
				if err != nil {
					servertest.WantError(t, err, connect.CodeUnavailable, "nothing was changed")
					break
				}
				revision++
				if revision > 20 {
					t.Fatal("the store never fills up")
				}
			}
			server.Await(t, `a write failed.*(disk I/O error|File too large)`)
			if !server.isReady(t) || !server.permits(t, principal(revision), revision) || server.permits(t, principal(revision+1), 0) {
				t.Error("the answers are not those of the last write that had room")
			}

			free()
			if got := server.write(t, largeWrite("user:later")); got != revision+1 {
				t.Errorf("revision %d follows %d", got, revision)
			}
			if exported := wantSame(t, revision+1, server, start(t, store)); strings.Count(exported, "- id: user:") != int(revision) { //nolint:gosec // a small number
				t.Errorf("the store does not hold just the %d acknowledged entities", revision)
			}
		})
	}
}
