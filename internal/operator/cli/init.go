package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/starter"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/schemas"
)

type initCommand struct {
	Dir string `arg:"" help:"Folder to write. It must not hold a policy yet."`
}

func (c *initCommand) Run(terminal *Terminal) error {
	if _, err := os.Stat(c.Dir); !errors.Is(err, fs.ErrNotExist) {
		// The example's rules would join any that are there, and widen them.
		existing, err := source.List(os.DirFS(c.Dir), func(name string) bool { return bundle.IsPolicyFile(name) || bundle.IsTestFile(name) })
		if err != nil {
			return errorWithin(c.Dir, err)
		}
		if len(existing) > 0 {
			return fmt.Errorf("%s holds %s already; choose a new or empty folder", c.Dir, existing[0].Name)
		}
	}
	files, err := fs.ReadDir(starter.Folder(), ".")
	if err != nil {
		return err
	}
	// The loader skips a name that starts with a dot.
	if err := os.CopyFS(filepath.Join(c.Dir, ".schemas"), schemas.Files); err != nil {
		return err
	}
	if err := os.CopyFS(c.Dir, starter.Folder()); err != nil {
		return err
	}
	for _, file := range files {
		terminal.linef("wrote %s", filepath.Join(c.Dir, file.Name()))
	}
	terminal.linef("Next: postern test %s, then postern serve --dev --policy %[1]s", c.Dir)
	return nil
}
