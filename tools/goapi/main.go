// Command goapi keeps the Go API of the module in the working directory compatible with a baseline.
//
// The comparison is apidiff's. Its own command does not suit a committed baseline: that would be
// a large binary file, with paths of the machine that wrote it. Ours is a stub of each package, in Go.
package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
	"golang.org/x/tools/txtar"
)

const notice = "The public Go API at the last release. `make baselines` writes this file.\n"

// excludedFolders names the folders that are not compared. gen follows from the protos, which buf checks;
// there, every new RPC would count as a break, since it adds a method to an interface.
var excludedFolders = []string{"internal", "cmd", "examples", "gen"}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 || (os.Args[1] != "write" && os.Args[1] != "check") {
		log.Fatal("usage: goapi write|check BASELINE")
	}
	if err := run(".", os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func run(dir, verb, path string) error {
	current, err := stubs(dir)
	if err != nil {
		return err
	}
	if verb == "write" {
		return os.WriteFile(path, txtar.Format(&txtar.Archive{Comment: []byte(notice), Files: current}), 0o644) //nolint:gosec // it is for everyone to read
	}
	baseline, err := txtar.ParseFile(path)
	if err != nil {
		return err
	}
	if len(baseline.Files) == 0 {
		return fmt.Errorf("%s holds no package", path)
	}
	found, err := breaks(dir, baseline.Files, current)
	if len(found) > 0 {
		return fmt.Errorf("these changes break programs written against %s:\n  %s", path, strings.Join(found, "\n  "))
	}
	return err
}

// stubs returns a file for each public package, named by its import path.
func stubs(dir string) ([]txtar.File, error) {
	listed, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedModule}, "./...")
	if err != nil {
		return nil, err
	}
	var public []string
	for _, pkg := range listed {
		if pkg.Module != nil && !within(strings.TrimPrefix(pkg.PkgPath, pkg.Module.Path), excludedFolders...) {
			public = append(public, pkg.PkgPath)
		}
	}
	if len(public) == 0 {
		return nil, errors.New("found no public package; run this at the root of the module")
	}
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes}, public...)
	if err != nil {
		return nil, err
	}
	var files []txtar.File
	for _, pkg := range loaded {
		if len(pkg.Errors) > 0 {
			return nil, pkg.Errors[0]
		}
		text, err := stub(pkg.Types)
		if err != nil {
			return nil, fmt.Errorf("cannot write the stub of %s: %w", pkg.PkgPath, err)
		}
		files = append(files, txtar.File{Name: pkg.PkgPath, Data: text})
	}
	slices.SortFunc(files, func(a, b txtar.File) int { return strings.Compare(a.Name, b.Name) })
	return files, nil
}

func within(importPath string, folders ...string) bool {
	return slices.ContainsFunc(strings.Split(importPath, "/"), func(part string) bool { return slices.Contains(folders, part) })
}
