package store_test

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const childURL = "POSTERN_STORE_TEST_CHILD"

func numbered(revision uint64) []store.Object {
	n := strconv.FormatUint(revision, 10)
	return []store.Object{put("first "+n, n), put("last", n), put("second "+n, strings.Repeat(n, 2000))}
}

// writeUntilFailure is the child process. It prints each revision once it is
// acknowledged, and at last the error.
func writeUntilFailure(url string) {
	ctx, head := context.Background(), empty
	s, err := store.Open(ctx, url)
	if err == nil {
		head, err = s.Load(ctx, func(store.Object) error { return nil })
	}
	for i := 0; i < 5000 && err == nil; i++ {
		head, err = s.Write(ctx, head, always(numbered(head.Revision+1)...))
		if err == nil {
			fmt.Fprintln(os.Stdout, head.Revision)
		}
	}
	fmt.Fprintln(os.Stdout, err)
	os.Exit(1)
}

// runChild returns the last revision that a child acknowledged, and its error.
// It kills the child after some writes.
func runChild(t *testing.T, child *exec.Cmd, url string, writes int) (acknowledged uint64, failure string) {
	t.Helper()
	child.Env = append(os.Environ(), childURL+"="+url)
	out, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	lines := bufio.NewScanner(out)
	for lines.Scan() {
		if _, err := fmt.Sscan(lines.Text(), &acknowledged); err != nil {
			failure = lines.Text()
			continue
		}
		writes--
		if writes == 0 {
			must(t, child.Process.Kill())
		}
	}
	must(t, lines.Err())
	_ = child.Wait() // It always fails or is killed.
	return acknowledged, failure
}

// wantWholeBatches checks that objects and log hold each batch up to the head, and returns that.
func wantWholeBatches(t *testing.T, url string) uint64 {
	t.Helper()
	s := open(t, url)
	defer s.Close()
	got, head := load(t, s)
	want := state{}
	for _, entry := range since(t, s, empty) {
		if entry.Revision <= head.Revision { // a killed client's commit may land late
			equal(t, "batch", entry.Objects, numbered(entry.Revision))
			want.apply(entry.Objects...)
		}
	}
	equal(t, "objects", got, want)
	return head.Revision
}

func TestKilledWriterLosesNothing(t *testing.T) {
	t.Parallel()
	self, err := os.Executable()
	must(t, err)
	onBoth(t, func(t *testing.T, url string) { //nolint:thelper // a test, not a helper
		for _, writes := range []int{1, 10, 30} {
			acknowledged, failure := runChild(t, exec.CommandContext(t.Context(), self), url, writes)
			equal(t, "failure", failure, "")
			if head := wantWholeBatches(t, url); acknowledged == 0 || head < acknowledged {
				t.Fatalf("the head is %d, and %d was acknowledged", head, acknowledged)
			}
		}
	})
}

// A limit on the size of files makes the system refuse a write in mid-commit.
func TestSQLiteOutOfSpaceInCommit(t *testing.T) {
	t.Parallel()
	self, err := os.Executable()
	must(t, err)
	if _, err := exec.LookPath("sh"); err != nil {
		testkit.Missing(t, "a Unix shell")
	}
	url := sqliteURL(t)
	child := exec.CommandContext(t.Context(), "sh", "-c", `ulimit -f 1000 && exec "$0"`, self) //nolint:gosec // this test binary
	acknowledged, failure := runChild(t, child, url, -1)
	if acknowledged == 0 || !strings.HasPrefix(failure, "write to the store: disk I/O error") {
		t.Fatalf("failed after %d writes with %q", acknowledged, failure)
	}
	equal(t, "head", wantWholeBatches(t, url), acknowledged)
}
