package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"regexp"
	"slices"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
	"golang.org/x/tools/txtar"
)

var importLine = regexp.MustCompile(`(?m)^import \w+ "(.+)"`)

// breaks lists the changes that could stop a program from compiling.
func breaks(dir string, baseline, current []txtar.File) ([]string, error) {
	imports, err := loadImports(dir, slices.Concat(baseline, current))
	if err != nil {
		return nil, err
	}
	var found []string
	for _, old := range baseline {
		at := slices.IndexFunc(current, func(file txtar.File) bool { return file.Name == old.Name })
		if at < 0 {
			found = append(found, old.Name+": removed")
			continue
		}
		after, err := imports.check(current[at])
		if err != nil {
			return nil, fmt.Errorf("cannot type-check the stub of the package: %w", err)
		}
		before, err := imports.check(old)
		if err != nil {
			// It names something of another package that is gone.
			found = append(found, err.Error())
			continue
		}
		for _, change := range apidiff.Changes(before, after).Changes {
			if !change.Compatible {
				found = append(found, old.Name+": "+change.Message)
			}
		}
	}
	return found, nil
}

// importer holds the packages that the stubs import, as they are today.
type importer map[string]*types.Package

func loadImports(dir string, stubs []txtar.File) (importer, error) {
	var paths []string
	for _, file := range stubs {
		for _, match := range importLine.FindAllSubmatch(file.Data, -1) {
			paths = append(paths, string(match[1]))
		}
	}
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes}, paths...)
	imports := importer{}
	for _, pkg := range loaded {
		if len(pkg.Errors) == 0 {
			imports[pkg.PkgPath] = pkg.Types
		}
	}
	return imports, err
}

func (i importer) Import(path string) (*types.Package, error) {
	if pkg, ok := i[path]; ok {
		return pkg, nil
	}
	return nil, fmt.Errorf("%s is gone, or does not compile", path)
}

func (i importer) check(stub txtar.File) (*types.Package, error) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, stub.Name, stub.Data, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: i, IgnoreFuncBodies: true}
	return config.Check(stub.Name, positions, []*ast.File{file}, nil)
}
