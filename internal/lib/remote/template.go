package remote

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
)

// Template is a resource whose names have fields in braces, as in "project:{project_id}". It is immutable.
type Template struct {
	model, action                     string
	tenant, application, resourceType text
	names                             []text
	list                              bool
}

// Declares reports whether an option names a remote resource.
func Declares(option *guardv1.Method) bool {
	return option.GetObject() != "" || option.GetFrn() != "" || option.GetApp() != nil || len(option.GetAttributes()) > 0
}

// Compile returns a template for each remote resource of an option, all with the given action.
func Compile(option *guardv1.Method, action string) ([]*Template, error) {
	var (
		templates []*Template
		errs      []error
	)
	add := func(name string, template *Template, reserved string, names ...string) {
		template.action = action
		if err := template.parse(option.GetApp(), reserved, names); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", name, err))
		} else {
			templates = append(templates, template)
		}
	}
	if object := option.GetObject(); object != "" {
		_, id, _ := strings.Cut(object, ":")
		add("object", &Template{model: Relations, list: id == wildcard}, reservedInObject, object)
	}
	if frn := option.GetFrn(); frn != "" {
		add("frn", &Template{model: IAM}, reservedInFRN, frn)
	}
	if app := option.GetApp(); app != nil {
		add("app", &Template{model: Apps, list: app.GetName() == wildcard}, reservedInApp, app.GetName())
	}
	if fqns := option.GetAttributes(); len(fqns) > 0 {
		add("attributes", &Template{model: ABAC}, reservedInFQN, fqns...)
	}
	return templates, errors.Join(errs...)
}

func (t *Template) parse(app *guardv1.App, reserved string, names []string) (err error) {
	parse := func(source, reserved string) text {
		parsed, parseErr := parseText(source, reserved)
		err = cmp.Or(err, parseErr)
		return parsed
	}
	if t.model == Apps {
		t.tenant, t.resourceType = parse(app.GetTenant(), reservedInTenant), parse(app.GetType(), reservedInApp)
		t.application = parse(app.GetApplication(), reservedInApp)
	}
	for _, name := range names {
		t.names = append(t.names, parse(name, reserved))
	}
	switch first := t.names[0]; {
	case err != nil:
		return err
	case t.model == Relations && len(first.fields) > 0 && !strings.Contains(first.prefix, ":"):
		return fmt.Errorf("%q lets the caller choose the object's type; write it out, as in project:{id}", names[0])
	case t.model == Relations && !t.list && strings.Contains(names[0], wildcard):
		return fmt.Errorf("%q has a star, which is no pattern here; a list takes type:*", names[0])
	}
	// What is wrong with a value that every model takes is wrong with the literal text.
	const sample = "xx"
	err = t.build(func(part text) (string, error) { return part.with(sample), nil }).Err
	if err != nil && len(t.Fields()) > 0 {
		return fmt.Errorf("with %s for each field, %w", sample, err)
	}
	return err
}

// List reports whether the template stands for all that the caller may see.
func (t *Template) List() bool { return t.list }

// Fields returns the names in braces, sorted and without repeats.
func (t *Template) Fields() []string {
	var names []string
	for _, part := range append([]text{t.tenant, t.application, t.resourceType}, t.names...) {
		for _, field := range part.fields {
			names = append(names, field.name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Fill returns the resource that has the fields' values. Its Err is set if a value is
// empty, or could be read as more than one value.
func (t *Template) Fill(valueOf func(field string) string) Resource {
	return t.build(func(part text) (string, error) { return part.fill(valueOf) })
}

func (t *Template) build(fill func(text) (string, error)) Resource {
	resource := Resource{Model: t.model, Action: t.action, List: t.list, Names: make([]string, len(t.names))}
	set := func(target *string, part text) {
		if resource.Err == nil {
			*target, resource.Err = fill(part)
		}
	}
	set(&resource.Tenant, t.tenant)
	set(&resource.Application, t.application)
	set(&resource.Type, t.resourceType)
	for i, name := range t.names {
		set(&resource.Names[i], name)
	}
	return checked(resource)
}
