package main

import (
	"bytes"
	"fmt"
	"go/format"
	"go/types"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

// outliner writes what other programs can see of a package, as Go without bodies or private fields.
// It declares the internal types that show through, since apidiff compares imported types by name alone.
type outliner struct {
	pkg *types.Package
	// imports holds import paths, and declared the packages that are outlined here, by the qualifier of their names.
	imports  map[string]string
	declared map[string]*types.Package
	// queue holds every object met so far.
	queue []types.Object
}

var (
	qualifiedName = regexp.MustCompile(`\w+\.\w+`)
	// compilersName is what the compiler calls an unnamed result, in a function that ranges over an iterator.
	compilersName = regexp.MustCompile(`#rv\d+`)
)

func outline(pkg *types.Package) ([]byte, error) {
	o := outliner{pkg: pkg, imports: map[string]string{}, declared: map[string]*types.Package{}}
	for _, name := range pkg.Scope().Names() {
		if object := pkg.Scope().Lookup(name); object.Exported() {
			o.queue = append(o.queue, object)
		}
	}
	var body, head bytes.Buffer
	for next := 0; next < len(o.queue); next++ { //nolint:intrange // the queue grows
		text := compilersName.ReplaceAllString(o.declaration(o.queue[next]), "_")
		fmt.Fprintln(&body, qualifiedName.ReplaceAllStringFunc(text, o.localize))
	}
	fmt.Fprintln(&head, "package", pkg.Name())
	for _, name := range slices.Sorted(maps.Keys(o.imports)) {
		fmt.Fprintf(&head, "import %s %q\n", name, o.imports[name])
	}
	return format.Source(append(head.Bytes(), body.Bytes()...))
}

func (o *outliner) qualifier(pkg *types.Package) string {
	if pkg == o.pkg || within(pkg.Path(), "internal") {
		name := "in_" + path.Base(pkg.Path())
		o.declared[name] = pkg
		return name
	}
	name := pkg.Name()
	for o.imports[name] != "" && o.imports[name] != pkg.Path() {
		name += "_"
	}
	o.imports[name] = pkg.Path()
	return name
}

// localize gives an object that is declared here a plain name, and sees that it is declared.
func (o *outliner) localize(qualified string) string {
	qualifier, name, _ := strings.Cut(qualified, ".")
	pkg := o.declared[qualifier]
	if pkg == nil {
		return qualified
	}
	if object := pkg.Scope().Lookup(name); !slices.Contains(o.queue, object) {
		o.queue = append(o.queue, object)
	}
	if pkg == o.pkg {
		return name
	}
	return pkg.Name() + name
}

func (o *outliner) declaration(object types.Object) string {
	switch object := object.(type) {
	case *types.Const:
		text, _, _ := strings.Cut(types.ObjectString(object, o.qualifier), " untyped ")
		return text + " = " + object.Val().ExactString()
	case *types.Func:
		return types.ObjectString(object, o.qualifier) + " {}"
	case *types.TypeName:
		if named, ok := object.Type().(*types.Named); ok {
			return o.definedType(named)
		}
	}
	return types.ObjectString(object, o.qualifier)
}

func (o *outliner) definedType(named *types.Named) string {
	var text bytes.Buffer
	fmt.Fprintln(&text, "type", types.TypeString(named, o.qualifier), o.underlying(named))
	byName := func(a, b *types.Func) int { return strings.Compare(a.Name(), b.Name()) }
	for _, method := range slices.SortedFunc(named.Methods(), byName) {
		if method.Exported() {
			fmt.Fprintf(&text, "func (%s) %s", types.TypeString(method.Signature().Recv().Type(), o.qualifier), method.Name())
			types.WriteSignature(&text, method.Signature(), o.qualifier)
			text.WriteString(" {}\n")
		}
	}
	return text.String()
}

func (o *outliner) underlying(named *types.Named) string {
	fields, ok := named.Underlying().(*types.Struct)
	if !ok {
		return types.TypeString(named.Underlying(), o.qualifier)
	}
	var lines []string
	for field := range fields.Fields() {
		switch {
		case field.Embedded():
			lines = append(lines, types.TypeString(field.Type(), o.qualifier))
		case field.Exported():
			lines = append(lines, field.Name()+" "+types.TypeString(field.Type(), o.qualifier))
		}
	}
	if !types.Comparable(fields) {
		// Whether == works is part of the API, even where a private field decides it.
		lines = append(lines, "_ func()")
	}
	return "struct {\n" + strings.Join(lines, "\n") + "\n}"
}
