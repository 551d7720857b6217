package cli

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
)

type pullCommand struct {
	ruleSetName
	Dir string `arg:"" help:"The folder to write into, which is made if need be."`
	serverFlags

	Version *uint64 `env:"-" help:"Write this earlier version." placeholder:"N" xor:"which"`
	Shadow  bool    `env:"-" help:"Write the shadow." xor:"which"`
	jsonFlag
}

type pullReport struct {
	RuleSet string `json:"rule_set"`
	*versionReport

	Revision  uint64   `json:"revision"`
	Mode      string   `json:"mode,omitempty"`
	Written   []string `json:"written"`
	Unchanged []string `json:"unchanged"`
	// Stale has the folder's rules and models that the version lacks.
	Stale []string `json:"stale"`
}

func (*pullCommand) Help() string {
	return `The files are written byte for byte. None is replaced or deleted: if one differs from the set's, nothing is written.

Examples:

  postern rules pull notes live
  postern rules pull notes before --version 6 && postern diff before live`
}

func (c *pullCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.ruleSetClient(c.Name)
	if err != nil {
		return err
	}
	number, err := versionFlag("--version", c.Version)
	if err != nil {
		return err
	}
	pulled, err := client.pull(ctx, number, c.Shadow, 0)
	if err == nil {
		err = ruleset.Check(pulled.GetFiles())
	}
	if err != nil {
		return c.failure(err)
	}
	files := ruleset.Files(pulled.GetFiles())
	report := pullReport{c.Name, versionReportOf(pulled.GetVersion()), pulled.GetRevision(), pulled.GetFiles().GetMode(), []string{}, []string{}, []string{}}
	if err := c.write(files, &report); err != nil {
		return err
	}
	c.findStale(terminal, files, &report)
	if c.JSON {
		return printJSON(terminal, report)
	}
	for _, name := range report.Written {
		terminal.linef("wrote %s", name)
	}
	terminal.linef("%d written, %d unchanged; digest %s, revision %d", len(report.Written), len(report.Unchanged), report.GuardDigest, report.Revision)
	if report.Mode != "" {
		terminal.notef("the files do not hold the set's mode; give --mode %s along with them", report.Mode)
	}
	return nil
}

// write adds all the files that the folder lacks, or none: some of a set's rules may allow more than all.
func (c *pullCommand) write(files []source.File, report *pullReport) error {
	if err := os.MkdirAll(c.Dir, 0o750); err != nil {
		return err
	}
	// A root follows no link out of the folder.
	root, err := os.OpenRoot(c.Dir)
	if err != nil {
		return err
	}
	defer root.Close()
	var missing []source.File
	var conflicts source.Problems
	for _, file := range files {
		switch err := checkSame(root, file); {
		case err == nil:
			report.Unchanged = append(report.Unchanged, c.pathOf(file))
		case errors.Is(err, fs.ErrNotExist):
			missing = append(missing, file)
		default:
			conflicts.Addf(source.Position{File: c.pathOf(file)}, "%v", err)
		}
	}
	if len(conflicts) > 0 {
		conflicts.Addf(source.Position{}, "postern: nothing was written; move those files away, or pull into another folder")
		return &source.Error{Problems: conflicts}
	}
	for i, file := range missing {
		if err := createFile(root, file); err != nil {
			for _, written := range missing[:i] {
				err = errors.Join(err, root.Remove(written.Name))
			}
			return source.Errorf(source.Position{File: c.pathOf(file)}, "cannot write it, so none was written: %v", err)
		}
		report.Written = append(report.Written, c.pathOf(file))
	}
	return nil
}

func (c *pullCommand) pathOf(file source.File) string {
	return filepath.Join(c.Dir, filepath.FromSlash(file.Name))
}

func checkSame(root *os.Root, file source.File) error {
	info, err := root.Stat(file.Name)
	if err != nil {
		return err
	}
	if info.Mode().IsRegular() && info.Size() == int64(len(file.Data)) {
		if data, err := root.ReadFile(file.Name); err != nil || bytes.Equal(data, file.Data) {
			return err
		}
	}
	return errors.New("it differs from the set's file")
}

// createFile fails if the name is taken, and leaves no part of a file behind.
func createFile(root *os.Root, file source.File) error {
	if err := root.MkdirAll(path.Dir(file.Name), 0o750); err != nil {
		return err
	}
	handle, err := root.OpenFile(file.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = handle.Write(file.Data)
	if err := errors.Join(err, handle.Close()); err != nil {
		return errors.Join(err, root.Remove(file.Name))
	}
	return nil
}

// findStale reads the folder as a push would, and warns of what that would add to the set.
func (c *pullCommand) findStale(terminal *Terminal, files []source.File, report *pullReport) {
	folder, err := readPolicy(c.Dir, "")
	if err != nil {
		terminal.notef("warning: the folder may hold other rules too, as it cannot be read whole: %v", errorWithin(c.Dir, err))
	}
	for _, found := range slices.Concat(folder.Models, folder.Rules) {
		if !slices.ContainsFunc(files, func(file source.File) bool { return file.Name == found.Name }) {
			report.Stale = append(report.Stale, c.pathOf(found))
			terminal.warn(source.Problems{{
				Position: source.Position{File: c.pathOf(found)}, Message: "this file is not in the set, and a push of the folder would add it",
			}})
		}
	}
}
