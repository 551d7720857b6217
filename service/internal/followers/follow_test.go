package followers_test

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestFollowSendsEachChangeAndOnlyTheFilesThatAreNew(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	f := new(follower).follow(t, s).want(t, "a", "")
	for _, step := range []struct {
		live, shadow string
		parts        int
	}{{"a", "b", 1}, {"b", "", 0}, {"c", "d", 2}, {"d", "c", 0}} {
		s.put(t, "other", step.live+" "+step.shadow, "") // This is no news to the follower.
		before := f.state.GetRevision()
		s.put(t, "notes", step.live, step.shadow)
		f.want(t, step.live, step.shadow)
		if f.parts != step.parts || f.state.GetRevision() != before+2 {
			t.Errorf("%v came in %d parts, at revision %d after %d", step, f.parts, f.state.GetRevision(), before)
		}
	}
	if f.follow(t, s).want(t, "d", "c").parts > 0 {
		t.Error("a follower that connects again is sent the files that it has")
	}
}

// padded returns rules of about 2 MiB, which are quick to compile.
func padded(role string) *posternv1.RuleFiles {
	files := filesFor(role)
	comments := strings.Repeat("# "+strings.Repeat("x", 1000)+"\n", 2000)
	files.Files[0].Content = &posternv1.RuleFiles_File_Text{Text: files.GetFiles()[0].GetText() + comments}
	return files
}

func TestAFollowerThatDoesNotReadHoldsUpNobodyAndSkipsVersions(t *testing.T) {
	t.Parallel()
	const versions = 8
	s := startWithNotes(t)
	slow := new(follower).followWith(t, s.with(testkit.WithToken(testkit.HTTP2Client(t), s.Issuer.Token(t, "notes", "service")))).want(t, "a", "")
	quick := new(follower).follow(t, s).want(t, "a", "")
	var last *posternv1.RuleFiles
	for i := range versions {
		last = padded(fmt.Sprint("r", i))
		s.putFiles(t, "notes", last, nil)
		must(t, quick.next())
		if !quick.has(last, nil) || quick.parts < 2 {
			t.Fatalf("version %d came wrong, in %d parts", i, quick.parts)
		}
	}
	states := 0
	for ; !slow.has(last, nil); states++ {
		must(t, slow.next())
	}
	if states == versions {
		t.Error("all versions were queued for the slow follower")
	}
}

func TestFollowRefusesWithTheCause(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	for _, test := range []struct {
		role, set, id string
		code          connect.Code
		text          string
	}{
		{"service", "other", "1", connect.CodePermissionDenied, ""},
		{"team", "notes", "1", connect.CodePermissionDenied, ""},
		{"admin", "other", "1", connect.CodeNotFound, `there is no rule set "other"`},
		{"admin", "No Name", "1", connect.CodeInvalidArgument, "is no name of a rule set"},
		{"admin", "notes", "", connect.CodeInvalidArgument, "follower_id"},
	} {
		stream, err := s.as(t, "notes", test.role).Follow(t.Context(), &posternv1.FollowRequest{RuleSet: test.set, FollowerId: test.id})
		must(t, err)
		if stream.Receive() {
			t.Fatalf("%v got %v", test, stream.Msg())
		}
		servertest.WantError(t, stream.Err(), test.code, test.text)
	}
}

func TestAStreamEndsAndSaysWhy(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		lifetime time.Duration
		happen   func(t *testing.T, s server)
		code     connect.Code
		text     string
	}{
		"deletion": {0, func(t *testing.T, s server) { t.Helper(); s.deleteNotes(t) }, connect.CodeNotFound, `"notes" has been deleted`},
		"shutdown": {0, func(t *testing.T, s server) { t.Helper(); must(t, s.Stop()) }, connect.CodeUnavailable, "shutting down"},
		"revoked":  {0, func(t *testing.T, s server) { t.Helper(); testkit.WriteFile(t, s.Dir+"/rules.csv", adminRule) }, connect.CodePermissionDenied, ""},
		// The verifier allows a minute for clocks that differ.
		"expired": {5*time.Second - time.Minute, func(*testing.T, server) {}, connect.CodeUnauthenticated, "expired"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startWithNotes(t)
			token, err := s.Issuer.Mint(devissuer.Token{Subject: "notes", Roles: []string{"service"}, Lifetime: test.lifetime})
			must(t, err)
			f := new(follower).followWith(t, s.with(testkit.WithToken(s.Client, token))).want(t, "a", "")
			test.happen(t, s)
			servertest.WantError(t, f.next(), test.code, test.text)
		})
	}
}

// startMounted runs a server that reads the set "notes" from a folder, and returns how to change that.
func startMounted(t *testing.T, role string) (_ server, change func(role string)) {
	t.Helper()
	dir := t.TempDir()
	change = func(role string) { testkit.WriteFile(t, dir+"/rules.csv", filesFor(role).GetFiles()[0].GetText()) }
	change(role)
	return start(t, servertest.NewSQLite(t), func(config *service.Config) { config.RuleSets = map[string]fs.FS{"notes": os.DirFS(dir)} }), change
}

func TestAServerWhoseFilesLagTakesNoFollowerBack(t *testing.T) {
	t.Parallel()
	first, changeFirst := startMounted(t, "old")
	second, changeSecond := startMounted(t, "old")
	f := new(follower).follow(t, second).want(t, "old", "")
	f.follow(t, first).want(t, "old", "") // It read the same files earlier.
	changeFirst("new")
	f.want(t, "new", "")
	servertest.WantError(t, f.follow(t, second).next(), connect.CodeUnavailable, "later files")

	staying := new(follower).follow(t, second).want(t, "old", "")
	changeSecond("newer")
	staying.want(t, "newer", "")
	if revision := f.follow(t, second).want(t, "newer", "").state.GetRevision(); revision != 0 {
		t.Errorf("a set from files has the revision %d", revision)
	}
}
