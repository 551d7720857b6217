package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/starter"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/schemas"
)

const modelFileName = "model.conf"

type initCommand struct {
	Dir string `arg:"" help:"Folder to write. It must not hold a policy yet. With --model it may hold rules, and the default is the working directory." optional:""`

	Model string `env:"-" help:"Write a Casbin model: ${model_kinds}. A folder without rules also gets some, and tests." placeholder:"KIND"`
}

func (c *initCommand) Run(terminal *Terminal) (err error) {
	if c.Dir == "" && c.Model == "" {
		return errors.New("name the folder to write, as in `postern init policy`")
	}
	c.Dir = cmp.Or(c.Dir, ".")
	example := starter.Folder()
	if c.Model != "" {
		example, err = starter.Model(c.Model)
		if err != nil {
			return err
		}
	}
	var existing []source.Entry
	if _, err := os.Stat(c.Dir); !errors.Is(err, fs.ErrNotExist) {
		existing, err = source.List(os.DirFS(c.Dir), func(name string) bool { return bundle.IsPolicyFile(name) || bundle.IsTestFile(name) })
		if err != nil {
			return errorWithin(c.Dir, err)
		}
	}
	model := slices.IndexFunc(existing, func(entry source.Entry) bool { return source.IsModel(entry.Name) })
	switch {
	case len(existing) == 0:
		return c.writeExample(terminal, example)
	case c.Model != "" && model < 0 && slices.ContainsFunc(existing, func(entry source.Entry) bool { return isCSV(entry.Name) }):
		return c.addModel(terminal, example)
	default:
		// The example's rules would join any that are there, and widen them.
		return fmt.Errorf("%s holds %s already; choose a new or empty folder", c.Dir, existing[max(model, 0)].Name)
	}
}

func isCSV(name string) bool { return source.HasExtension(name, ".csv") }

func (c *initCommand) writeExample(terminal *Terminal, example fs.FS) error {
	files, err := fs.ReadDir(example, ".")
	if err != nil {
		return err
	}
	// The loader skips a name that starts with a dot.
	if err := os.CopyFS(filepath.Join(c.Dir, ".schemas"), schemas.Files); err != nil {
		return err
	}
	if err := os.CopyFS(c.Dir, example); err != nil {
		return err
	}
	for _, file := range files {
		terminal.linef("wrote %s", filepath.Join(c.Dir, file.Name()))
	}
	if c.Model == "" {
		terminal.linef("Next: postern test %s, then postern serve --dev --policy %[1]s", c.Dir)
	} else {
		terminal.linef("Next: postern test %s", c.Dir)
	}
	return nil
}

// addModel writes the example's model alone, if the folder's rules load under it.
func (c *initCommand) addModel(terminal *Terminal, example fs.FS) error {
	model, err := source.ReadFile(example, modelFileName, source.DefaultMaxFileBytes)
	if err != nil {
		return err
	}
	if _, err := casbin.Load(os.DirFS(c.Dir), casbin.WithModelFile(model)); err != nil {
		terminal.notef("nothing was written, as the rules do not fit the model %s:", c.Model)
		return errorWithin(c.Dir, err)
	}
	path := filepath.Join(c.Dir, modelFileName)
	if err := os.WriteFile(path, model.Data, 0o644); err != nil { //nolint:gosec // The server may run as another user.
		return err
	}
	terminal.linef("wrote %s", path)
	terminal.linef("Its matcher decides what the rules mean, so read it. Next: postern lint %s", c.Dir)
	return nil
}
