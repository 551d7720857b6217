package resolver

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/lib/remote"
)

// declaration is a method's option, checked against its request message.
type declaration struct {
	option *guardv1.Method

	resourceType, action string
	list, public         bool
	// names lists every dimension; each is also in fields or in resolved.
	names    []string
	fields   requestFields
	resolved []string
	remote   []remoteDeclaration
}

// annotationOf returns the method's option, or nil.
func annotationOf(method protoreflect.MethodDescriptor) (*guardv1.Method, error) {
	// A descriptor that was built at run time holds the option as unknown bytes
	// or as a dynamic message. Decoding it again covers every case.
	encoded, err := proto.Marshal(method.Options())
	if err != nil {
		return nil, err
	}
	decoded := new(descriptorpb.MethodOptions)
	if err := proto.Unmarshal(encoded, decoded); err != nil {
		return nil, err
	}
	annotation, _ := proto.GetExtension(decoded, guardv1.E_Method).(*guardv1.Method)
	return annotation, nil
}

// compile checks an option. The request is nil for a method without a schema.
func compile(procedure string, option *guardv1.Method, request protoreflect.MessageDescriptor) (*declaration, error) {
	if option.GetPublic() {
		if !proto.Equal(option, &guardv1.Method{Public: true}) {
			return nil, errors.New("a public method is not authorized, so it may declare nothing else")
		}
		return &declaration{option: &guardv1.Method{Public: true}, public: true}, nil
	}
	compiled := &declaration{resourceType: option.GetResourceType(), action: option.GetAction(), list: option.GetList()}
	compiled.option = proto.CloneOf(option)
	var errs []error
	if compiled.resourceType != "" || !remote.Declares(option) {
		errs = append(errs, checkName("resource type", compiled.resourceType))
	}
	if compiled.action != "" {
		errs = append(errs, checkName("action", compiled.action))
	} else if ActionOf(procedure) == otherAction {
		errs = append(errs, errors.New("its name implies no action, so no deny on read, write or delete would stop it; declare one"))
	}
	for _, dimension := range option.GetDimensions() {
		if err := compiled.addDimension(dimension, request); err != nil {
			errs = append(errs, fmt.Errorf("dimension %q: %w", dimension.GetName(), err))
		}
	}
	errs = append(errs, compiled.compileRemote(procedure, option, request))
	return compiled, errors.Join(errs...)
}

func (d *declaration) addDimension(dimension *guardv1.Dimension, request protoreflect.MessageDescriptor) error {
	name := dimension.GetName()
	switch {
	case name == "" || strings.ContainsAny(name, "*=&;|, \t"):
		return errors.New("no rule could name it; use letters, digits and underscores")
	case slices.Contains(d.names, name):
		return errors.New("it is declared twice")
	}
	d.names = append(d.names, name)
	if dimension.GetResolver() {
		d.resolved = append(d.resolved, name)
		return nil
	}
	if dimension.GetField() == "" {
		return errors.New("give either a field or `resolver: true`")
	}
	if err := d.fields.add(name, dimension.GetField(), request); err != nil {
		return err
	}
	if d.list && d.fields.all[len(d.fields.all)-1].perElement {
		return errors.New("a list has one resource, so its dimensions cannot come from a repeated field")
	}
	return nil
}

// fill sets what the declaration and the request's fields say to the guard's rules.
func (d *declaration) fill(authz *AuthzContext, request proto.Message) {
	authz.ResourceType, authz.Action, authz.List = cmp.Or(d.resourceType, authz.ResourceType), cmp.Or(d.action, authz.Action), d.list
	if len(d.fields.all) == 0 {
		return
	}
	authz.Dimensions = d.fields.read(request, 0)
	for i, count := 1, d.fields.elements(request); i < count; i++ {
		authz.AddResource(d.fields.read(request, i))
	}
}

func (d *declaration) readsRequest() bool {
	return len(d.fields.all) > 0 || slices.ContainsFunc(d.remote, remoteDeclaration.readsRequest)
}

func (d *declaration) complete(authz *AuthzContext) {
	if authz.ResourceType == d.resourceType {
		authz.Dimensions = withAll(authz.Dimensions, d.names)
	}
	for i, resource := range authz.Resources {
		if authz.complete(resource).ResourceType == d.resourceType {
			authz.Resources[i].Dimensions = withAll(resource.Dimensions, d.names)
		}
	}
}

// withAll returns dimensions with [Any] for each of the names that it lacks.
func withAll(dimensions map[string]string, names []string) map[string]string {
	if !slices.ContainsFunc(names, func(name string) bool { return dimensions[name] == "" }) {
		return dimensions
	}
	// The map may be one that a resolver caches and shares.
	filled := make(map[string]string, len(names))
	maps.Copy(filled, dimensions)
	for _, name := range names {
		if filled[name] == "" {
			filled[name] = Any
		}
	}
	return filled
}
