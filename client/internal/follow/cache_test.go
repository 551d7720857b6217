package follow_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client/internal/follow"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// cached returns the path of a cache in which role a may do everything.
func cached(t *testing.T, ruleSet string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "made", "here")
	start(t, func(c *follow.Config) { c.CacheDir, c.RuleSet = dir, ruleSet }, newScript(t, state(t, 5, only("a"), only("b")))).Close()
	return filepath.Join(dir, ruleSet+".rules")
}

func beside(path string) func(*follow.Config) {
	return func(c *follow.Config) { c.CacheDir = filepath.Dir(path) }
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAFollowerStartsFromItsDisk(t *testing.T) {
	t.Parallel()
	path := cached(t, "notes")
	for _, name := range []string{path, filepath.Dir(path)} {
		if info, err := os.Stat(name); err != nil || (info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows") {
			t.Errorf("%s is not private: %v", name, err)
		}
	}
	server := failing(t, errDown)
	f := start(t, beside(path), server)
	f.wantAllowed(t, "a")
	if f.Err() != nil || f.Staleness() == 0 || f.ShadowOf(f.Current().Policy) == nil {
		t.Errorf("it is stale by %s, or has no shadow: %v", f.Staleness(), f.Err())
	}
	server.locked(func() {
		if got := server.requests[0].GetRevision(); got != 5 {
			t.Errorf("it told the server revision %d, so a lagging replica would serve it", got)
		}
	})

	// A server that hangs does not hold up the start, and one that answers is preferred to the disk.
	start(t, func(c *follow.Config) { c.CacheDir, c.Timing.StartFromCache = filepath.Dir(path), time.Millisecond }, newScript(t)).wantAllowed(t, "a")
	start(t, beside(path), newScript(t, state(t, 6, only("c")))).wantAllowed(t, "c")
}

func TestStalenessSurvivesARestart(t *testing.T) {
	t.Parallel()
	path := cached(t, "notes")
	yesterday := time.Now().Add(-24 * time.Hour)
	must(t, os.Chtimes(path, yesterday, yesterday))
	server := failing(t, errDown)
	f := start(t, beside(path), server)
	f.wantAllowed(t, "a")
	wantError(t, f.Err(), "current 24h0m")

	isFresh := func() bool {
		info, err := os.Stat(path)
		return err == nil && time.Since(info.ModTime()) < time.Hour
	}
	server.send(state(t, 5, only("a"), only("b")))
	server.locked(func() { server.failure = nil })
	testkit.Eventually(t, "the same state refreshes the file", isFresh)
	must(t, os.Chtimes(path, yesterday, yesterday))
	server.send(new(posternv1.FollowResponse))
	testkit.Eventually(t, "a heartbeat refreshes the file", isFresh)
}

func TestACacheWithAnyByteChangedOrMissingIsRefused(t *testing.T) {
	t.Parallel()
	path, server := cached(t, "notes"), failing(t, errDown)
	whole := testkit.ReadFile(t, path)
	for i := range len(whole) {
		for _, damaged := range []string{whole[:i], whole[:i] + string([]byte{whole[i] ^ 1}) + whole[i+1:]} {
			testkit.WriteFile(t, path, damaged)
			f := start(t, beside(path), server)
			f.wantAllowed(t)
			wantError(t, f.Err(), "is refused: it is damaged")
			f.Close()
		}
	}
}

func TestAForeignCacheIsRefusedAndReplaced(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("needs the modes and links of Unix")
	}
	for want, spoil := range map[string]func(path string) error{
		`belongs to the rule set "billing"`: func(path string) error { return os.Rename(cached(t, "billing"), path) },
		"anyone can write it":               func(path string) error { return os.Chmod(path, 0o666) }, //nolint:gosec // That is the test.
		"not a regular file":                func(path string) error { return errors.Join(os.Remove(path), os.Symlink(cached(t, "notes"), path)) },
		"larger than any rule set":          func(path string) error { return os.Truncate(path, 100<<20) },
	} {
		path, server := cached(t, "notes"), failing(t, errDown)
		must(t, spoil(path))
		f := start(t, beside(path), server)
		f.wantAllowed(t)
		wantError(t, f.Err(), want)
		f.awaitLog(t, "the rules on disk are not used")

		server.send(state(t, 6, only("c")))
		server.locked(func() { server.failure = nil })
		f.awaitRevision(t, 6)
		f.Close()
		start(t, beside(path), failing(t, errDown)).wantAllowed(t, "c")
	}
}

func TestCachedRulesThatNowReadDifferentlyAreRefused(t *testing.T) {
	t.Parallel()
	path := cached(t, "notes")
	f := start(t, func(c *follow.Config) {
		c.CacheDir, c.Options = filepath.Dir(path), []casbin.Option{casbin.WithMaxLineBytes(5)}
	}, failing(t, errDown))
	f.wantAllowed(t)
	wantError(t, f.Err(), "is refused: version 5 is refused")
}

func TestRulesThatCannotBeSavedAreStillInForce(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "notes.rules", "in the way"), "")
	f := start(t, func(c *follow.Config) { c.CacheDir = dir }, newScript(t, state(t, 1, only("a"))))
	f.wantAllowed(t, "a")
	f.awaitLog(t, "not on disk")
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
		t.Errorf("the directory holds %v: %v", entries, err)
	}

	_, err := tryStart(t.Context(), t, func(c *follow.Config) { c.CacheDir = filepath.Join(dir, "notes.rules", "in the way") }, newScript(t))
	wantError(t, err, `cannot keep rule set "notes" on disk`)
}

func TestOnlyAbandonedTemporaryFilesAreRemoved(t *testing.T) {
	t.Parallel()
	dir, yesterday := t.TempDir(), time.Now().Add(-24*time.Hour)
	names := []string{".postern-tmp-old", ".postern-tmp-new", "other-old"}
	for _, name := range names {
		testkit.WriteFile(t, filepath.Join(dir, name), "")
		if strings.HasSuffix(name, "old") {
			must(t, os.Chtimes(filepath.Join(dir, name), yesterday, yesterday))
		}
	}
	start(t, func(c *follow.Config) { c.CacheDir = dir }, failing(t, errDown))
	for i, name := range names {
		if _, err := os.Stat(filepath.Join(dir, name)); errors.Is(err, fs.ErrNotExist) != (i == 0) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestACacheThatNobodyKeepsIsWrittenAgain(t *testing.T) {
	t.Parallel()
	yesterday := time.Now().Add(-24 * time.Hour)
	for name, spoil := range map[string]func(path string) error{
		"deleted": os.Remove,
		"left by another process": func(path string) error {
			return errors.Join(os.Rename(cached(t, "notes"), path), os.Chtimes(path, yesterday, yesterday))
		},
	} {
		path, server := filepath.Join(t.TempDir(), "notes.rules"), newScript(t, state(t, 6, only("c")))
		start(t, beside(path), server)
		must(t, spoil(path))
		server.send(new(posternv1.FollowResponse))
		testkit.Eventually(t, "a heartbeat mends a cache that was "+name, func() bool {
			data, err := os.ReadFile(path) //nolint:gosec // The folder is the test's own.
			return err == nil && strings.Contains(string(data), only("c"))
		})
	}
}
