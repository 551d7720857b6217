package resolver

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// requestFields are the named fields that describe one resource, or one for each element of a repeated field.
type requestFields struct {
	all []namedField
	// each leads to the repeated field, if there is one.
	each fieldPath
}

type namedField struct {
	name string
	// path starts at an element of the repeated field if perElement is set, and otherwise at the request.
	path       fieldPath
	perElement bool
}

func (f *requestFields) add(name, text string, request protoreflect.MessageDescriptor) error {
	each, path, err := parseFieldPath(request, text)
	switch {
	case err != nil:
		return err
	case each == nil:
	case f.each != nil && !slices.Equal(f.each, each):
		return fmt.Errorf("field %q: another value comes from a different repeated field; use a resolver", text)
	default:
		f.each = each
	}
	f.all = append(f.all, namedField{name: name, path: path, perElement: each != nil})
	return nil
}

// elements returns the length of the repeated field, or zero if there is none.
func (f *requestFields) elements(request proto.Message) int {
	if f.each == nil {
		return 0
	}
	return f.each.list(protoreflect.ValueOfMessage(request.ProtoReflect())).Len()
}

// read returns the values for one element. If there is no such element, it leaves out that element's fields.
func (f *requestFields) read(request proto.Message, element int) map[string]string {
	values := make(map[string]string, len(f.all))
	for _, field := range f.all {
		switch root := protoreflect.ValueOfMessage(request.ProtoReflect()); {
		case !field.perElement:
			values[field.name] = field.path.text(root)
		case element < f.elements(request):
			values[field.name] = field.path.textOf(f.each.list(root).Get(element), f.each[len(f.each)-1])
		}
	}
	return values
}

// fieldPath leads from a message through singular message fields to one field.
type fieldPath []protoreflect.FieldDescriptor

// parseFieldPath resolves a dotted path. If it passes through a repeated field,
// each leads to that field and rest goes on from its elements.
func parseFieldPath(message protoreflect.MessageDescriptor, text string) (each, rest fieldPath, err error) {
	if message == nil {
		return nil, nil, errors.New("the method has no protobuf schema to find the field in")
	}
	var field protoreflect.FieldDescriptor
	for name := range strings.SplitSeq(text, ".") {
		if message == nil {
			return nil, nil, fmt.Errorf("field %q: %s is not a message", text, field.Name())
		}
		field = message.Fields().ByName(protoreflect.Name(name))
		if field == nil {
			return nil, nil, fmt.Errorf("field %q: %s has no field %q; it has %s", text, message.FullName(), name, fieldNames(message))
		}
		rest = append(rest, field)
		message = field.Message()
		switch {
		case field.IsMap():
			return nil, nil, fmt.Errorf("field %q: %s is a map; use a resolver", text, name)
		case field.IsList() && each != nil:
			return nil, nil, fmt.Errorf("field %q passes through two repeated fields; use a resolver", text)
		case field.IsList():
			each, rest = rest, nil
		}
	}
	switch field.Kind() {
	case protoreflect.MessageKind, protoreflect.GroupKind, protoreflect.BytesKind, protoreflect.FloatKind, protoreflect.DoubleKind:
		return nil, nil, fmt.Errorf("field %q has type %s; a value needs a string, integer, boolean or enum", text, field.Kind())
	default:
		return each, rest, nil
	}
}

func fieldNames(message protoreflect.MessageDescriptor) string {
	names := make([]string, message.Fields().Len())
	for i := range names {
		names[i] = string(message.Fields().Get(i).Name())
	}
	if len(names) == 0 {
		return "no fields"
	}
	return strings.Join(names, ", ")
}

// list returns the repeated field at the end of the path.
func (p fieldPath) list(value protoreflect.Value) protoreflect.List {
	for _, field := range p {
		value = value.Message().Get(field)
	}
	return value.List()
}

// text returns the scalar at the end of the path, or "" if the request leaves it out.
func (p fieldPath) text(message protoreflect.Value) string { return p.textOf(message, nil) }

// textOf starts from a value of the given field.
func (p fieldPath) textOf(value protoreflect.Value, field protoreflect.FieldDescriptor) string {
	for _, next := range p {
		field = next
		// An unset 0 or enum commonly means "no filter", so it must not pass as
		// one narrow value. A plain bool has only its two values.
		plainBool := field.Kind() == protoreflect.BoolKind && !field.HasPresence()
		if !plainBool && !value.Message().Has(field) {
			return ""
		}
		value = value.Message().Get(field)
	}
	if field.Kind() != protoreflect.EnumKind {
		return value.String()
	}
	if known := field.Enum().Values().ByNumber(value.Enum()); known != nil {
		return string(known.Name())
	}
	return ""
}
