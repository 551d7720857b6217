package e2e_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/test/testkit"
)

var consoleBlock = regexp.MustCompile("(?ms)^```console(\n.*?)\n```")

// TestTheCasbinPageWorksAsShown writes each file that the page shows, and runs each of its commands.
func TestTheCasbinPageWorksAsShown(t *testing.T) {
	t.Parallel()
	dir, commands := t.TempDir(), 0
	for _, block := range consoleBlock.FindAllStringSubmatch(testkit.ReadFile(t, filepath.Join(testkit.Root(t), "docs", "casbin.md")), -1) {
		for _, step := range strings.Split(block[1], "\n$ ")[1:] {
			line, shown, _ := strings.Cut(step+"\n", "\n")
			if name, isFile := strings.CutPrefix(line, "cat "); isFile {
				testkit.WriteFile(t, filepath.Join(dir, name), shown)
				continue
			}
			command := exec.CommandContext(t.Context(), "postern", strings.Fields(line)[1:]...) //nolint:gosec // The manual's own arguments.
			command.Dir = dir
			printed, _ := command.CombinedOutput() // A denial exits with 1.
			if diff := cmp.Diff(shown, string(printed)); diff != "" {
				t.Errorf("%s (-shown +printed):\n%s", line, diff)
			}
			commands++
		}
	}
	if commands == 0 {
		t.Error("the page has no commands")
	}
}
