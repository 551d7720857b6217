package e2e_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/test/testkit"
)

var (
	consoleBlock = regexp.MustCompile("(?ms)^```console(\n.*?)\n```")
	shownTime    = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:]{8}Z`)
)

// TestTheCasbinPageWorksAsShown writes each file that the page shows, and runs each of its commands.
func TestTheCasbinPageWorksAsShown(t *testing.T) {
	t.Parallel()
	dir, blocks := t.TempDir(), consoleBlocks(t, "casbin.md")
	if len(blocks) == 0 {
		t.Error("the page has no commands")
	}
	for _, block := range blocks {
		runConsoleBlock(t, dir, block[1])
	}
}

func consoleBlocks(t *testing.T, page string) [][]string {
	t.Helper()
	return consoleBlock.FindAllStringSubmatch(testkit.ReadFile(t, filepath.Join(testkit.Root(t), "docs", page)), -1)
}

// runConsoleBlock writes each file that a block shows, and runs each of its commands. Times may differ.
func runConsoleBlock(t *testing.T, dir, block string, environment ...string) {
	t.Helper()
	for _, step := range strings.Split(block, "\n$ ")[1:] {
		line, shown, _ := strings.Cut(step+"\n", "\n")
		if name, isFile := strings.CutPrefix(line, "cat "); isFile {
			testkit.WriteFile(t, filepath.Join(dir, name), shown)
			continue
		}
		command := exec.CommandContext(t.Context(), "postern", strings.Fields(line)[1:]...) //nolint:gosec // The manual's own arguments.
		command.Dir, command.Env = dir, append(os.Environ(), environment...)
		printed, _ := command.CombinedOutput() // A denial exits with 1.
		if diff := cmp.Diff(shownTime.ReplaceAllString(shown, "TIME"), shownTime.ReplaceAllString(string(printed), "TIME")); diff != "" {
			t.Errorf("%s (-shown +printed):\n%s", line, diff)
		}
	}
}
