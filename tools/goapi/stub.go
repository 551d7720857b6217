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

// stubWriter writes what other programs can see of a package, as Go without bodies or private fields.
// It declares the internal types that the API exposes, since apidiff compares imported types by name alone.
type stubWriter struct {
	pkg *types.Package
	// imports holds import paths, and declared the packages that are declared here, by the qualifier of their names.
	imports  map[string]string
	declared map[string]*types.Package
	// queue holds every object found so far.
	queue []types.Object
}

var (
	qualifiedName = regexp.MustCompile(`\w+\.\w+`)
	// compilersName is what the compiler calls an unnamed result, in a function that ranges over an iterator.
	compilersName = regexp.MustCompile(`#rv\d+`)
)

func stub(pkg *types.Package) ([]byte, error) {
	w := stubWriter{pkg: pkg, imports: map[string]string{}, declared: map[string]*types.Package{}}
	for _, name := range pkg.Scope().Names() {
		if object := pkg.Scope().Lookup(name); object.Exported() {
			w.queue = append(w.queue, object)
		}
	}
	var body, head bytes.Buffer
	for next := 0; next < len(w.queue); next++ { //nolint:intrange // the queue grows
		text := compilersName.ReplaceAllString(w.declaration(w.queue[next]), "_")
		fmt.Fprintln(&body, qualifiedName.ReplaceAllStringFunc(text, w.localize))
	}
	fmt.Fprintln(&head, "package", pkg.Name())
	for _, name := range slices.Sorted(maps.Keys(w.imports)) {
		fmt.Fprintf(&head, "import %s %q\n", name, w.imports[name])
	}
	return format.Source(append(head.Bytes(), body.Bytes()...))
}

func (w *stubWriter) qualifier(pkg *types.Package) string {
	if pkg == w.pkg || within(pkg.Path(), "internal") {
		name := "in_" + path.Base(pkg.Path())
		w.declared[name] = pkg
		return name
	}
	name := pkg.Name()
	for w.imports[name] != "" && w.imports[name] != pkg.Path() {
		name += "_"
	}
	w.imports[name] = pkg.Path()
	return name
}

// localize gives an object that is declared here a plain name, and queues its declaration.
func (w *stubWriter) localize(qualified string) string {
	qualifier, name, _ := strings.Cut(qualified, ".")
	pkg := w.declared[qualifier]
	if pkg == nil {
		return qualified
	}
	if object := pkg.Scope().Lookup(name); !slices.Contains(w.queue, object) {
		w.queue = append(w.queue, object)
	}
	if pkg == w.pkg {
		return name
	}
	return pkg.Name() + "_" + name // Without the underscore it could be the name of a private alias for it.
}

func (w *stubWriter) declaration(object types.Object) string {
	switch object := object.(type) {
	case *types.Const:
		text, _, _ := strings.Cut(types.ObjectString(object, w.qualifier), " untyped ")
		return text + " = " + object.Val().ExactString()
	case *types.Func:
		return types.ObjectString(object, w.qualifier) + " {}"
	case *types.TypeName:
		if named, ok := object.Type().(*types.Named); ok {
			return w.definedType(named)
		}
	}
	return types.ObjectString(object, w.qualifier)
}

func (w *stubWriter) definedType(named *types.Named) string {
	var text bytes.Buffer
	fmt.Fprintln(&text, "type", types.TypeString(named, w.qualifier), w.underlying(named))
	byName := func(a, b *types.Func) int { return strings.Compare(a.Name(), b.Name()) }
	for _, method := range slices.SortedFunc(named.Methods(), byName) {
		if method.Exported() {
			fmt.Fprintf(&text, "func (%s) %s", types.TypeString(method.Signature().Recv().Type(), w.qualifier), method.Name())
			types.WriteSignature(&text, method.Signature(), w.qualifier)
			text.WriteString(" {}\n")
		}
	}
	return text.String()
}

func (w *stubWriter) underlying(named *types.Named) string {
	fields, ok := named.Underlying().(*types.Struct)
	if !ok {
		return types.TypeString(named.Underlying(), w.qualifier)
	}
	var lines []string
	for field := range fields.Fields() {
		switch {
		case field.Embedded():
			lines = append(lines, types.TypeString(field.Type(), w.qualifier))
		case field.Exported():
			lines = append(lines, field.Name()+" "+types.TypeString(field.Type(), w.qualifier))
		}
	}
	if !types.Comparable(fields) {
		// Whether == works is part of the API, even where a private field decides it.
		lines = append(lines, "_ func()")
	}
	return "struct {\n" + strings.Join(lines, "\n") + "\n}"
}
