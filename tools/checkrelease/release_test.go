package checkrelease_test

import (
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

const (
	module = "github.com/postern-authz/postern"
	// version is a tag in a throwaway clone.
	version = "v0.0.1-check"
)

//nolint:paralleltest // each step needs what the one before it built
func TestRelease(t *testing.T) {
	user := newUser(t)

	t.Run("make dist", func(t *testing.T) {
		dist := t.TempDir()
		user.run(t, user.origin, "make", "dist", "DIST="+dist, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
		name := "postern-" + runtime.GOOS + "-" + runtime.GOARCH
		binary := filepath.Join(dist, name)
		if got, want := string(read(t, filepath.Join(dist, "SHA256SUMS"))), fmt.Sprintf("%x  %s\n", sha256.Sum256(read(t, binary)), name); got != want {
			t.Errorf("SHA256SUMS holds %q, want %q", got, want)
		}
		if runtime.GOOS == "linux" {
			wantStatic(t, binary)
		}
		wantWorking(t, user, binary)
	})

	installed := filepath.Join(user.bin, "postern")
	t.Run("go install", func(t *testing.T) {
		user.run(t, t.TempDir(), "go", "install", module+"/cmd/postern@"+version)
		wantWorking(t, user, installed)
	})

	t.Run("go get", func(t *testing.T) {
		dir := t.TempDir()
		if err := os.CopyFS(dir, os.DirFS("testdata/consumer")); err != nil {
			t.Fatal(err)
		}
		user.run(t, dir, "go", "mod", "init", "example.com/consumer")
		user.run(t, dir, "go", "get", module+"/interceptor@"+version)
		user.run(t, dir, "go", "build", "-o", "consumer")

		server := serve(t, installed)
		mint := func(role string) string {
			return user.run(t, dir, installed, "token", "mint", "--server", server.url, "--role", role)
		}
		got := strings.Fields(user.run(t, dir, filepath.Join(dir, "consumer"), server.url+"/dev", mint("reader"), mint("guest"), "no-token"))
		if want := []string{"200", "403", "401"}; !slices.Equal(got, want) {
			t.Errorf("the guarded route answered %v, want %v", got, want)
		}

		if err := os.CopyFS(filepath.Join(dir, "asker"), os.DirFS("testdata/asker")); err != nil {
			t.Fatal(err)
		}
		user.run(t, dir, "go", "get", module+"/client@"+version)
		if got := user.run(t, dir, "go", "run", "./asker", server.url, mint("standard")); got != "true <nil>" {
			t.Errorf("the client got %q, want an allow", got)
		}
	})
}

// wantWorking checks a binary's version, and pastes the command that its development server prints.
func wantWorking(t *testing.T, user user, binary string) {
	t.Helper()
	if got := user.run(t, t.TempDir(), binary, "version"); !strings.HasPrefix(got, "postern "+version+",") {
		t.Errorf("got %q, want version %s", got, version)
	}
	if got := user.run(t, t.TempDir(), "sh", "-c", serve(t, binary).question); !strings.Contains(got, `"DECISION_PERMIT"`) {
		t.Errorf("the printed question got %s, want a permit", got)
	}
}

func wantStatic(t *testing.T, binary string) {
	t.Helper()
	file, err := elf.Open(binary)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if slices.ContainsFunc(file.Progs, func(part *elf.Prog) bool { return part.Type == elf.PT_INTERP || part.Type == elf.PT_DYNAMIC }) {
		t.Error("the binary is linked dynamically")
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path) //nolint:gosec // the test's own file
	if err != nil {
		t.Fatal(err)
	}
	return content
}
