package edit

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

const maxSteps = 64

var errPath = errors.New(`it is no path such as members, claims.team or claims["a.b"]`)

// scanPath reads the steps of a path, up to the end of the text or an equals sign.
func scanPath(text string) (steps []string, rest string, err error) {
	for rest = "." + text; rest != "" && rest[0] != '='; {
		var step string
		switch {
		case len(steps) == maxSteps:
			return nil, "", fmt.Errorf("it is past the limit of %d steps", maxSteps)
		case rest[0] == '.':
			end := 1 + strings.IndexAny(rest[1:]+".", ".[=")
			step, rest = rest[1:end], rest[end:]
		case strings.HasPrefix(rest, `["`):
			quoted, _ := strconv.QuotedPrefix(rest[1:])
			if after, closed := strings.CutPrefix(rest[1+len(quoted):], "]"); closed {
				step, _ = strconv.Unquote(quoted)
				rest = after
			}
		}
		if step == "" {
			return nil, "", errPath
		}
		steps = append(steps, step)
	}
	return steps, rest, nil
}

// absence says what to do where a path leads through something that is not there.
type absence int

const (
	// skip goes on in a blank that is not a part of the object, so that the rest of the path is still checked.
	skip absence = iota
	// create adds it, unless it is a named item: a misspelt name must not make one.
	create
	// invent adds named items too.
	invent
)

// target is what a path leads to: a field or, with a key, one of its entries or named items.
type target struct {
	message protoreflect.Message
	field   protoreflect.FieldDescriptor
	key     string
}

func resolve(message protoreflect.Message, path string, missing absence) (target, error) {
	steps, rest, err := scanPath(path)
	if err != nil {
		return target{}, err
	} else if rest != "" {
		return target{}, errPath
	}
	found, err := enter(message, steps[0])
	for _, step := range steps[1:] {
		switch {
		case err != nil:
			return target{}, err
		case found.key == "" && (found.field.IsList() || found.field.IsMap()):
			found.key = step
		default:
			message, err = found.open(missing)
			if err == nil {
				found, err = enter(message, step)
			}
		}
	}
	return found, err
}

// enter takes one step into a message. Free-form data is entered as JSON would have it.
func enter(message protoreflect.Message, step string) (target, error) {
	fields := message.Descriptor().Fields()
	switch data := message.Interface().(type) {
	case *structpb.Struct, *structpb.ListValue:
		return target{message, fields.Get(0), step}, nil
	case *structpb.Value:
		if data.GetKind() == nil {
			data.Kind = &structpb.Value_StructValue{StructValue: new(structpb.Struct)}
		}
		if kind := message.WhichOneof(message.Descriptor().Oneofs().Get(0)); kind.Message() != nil {
			return enter(message.Mutable(kind).Message(), step)
		}
		return target{}, fmt.Errorf("%.100q follows a single value, which has no parts", step)
	}
	names := make([]string, fields.Len())
	for i := range names {
		field := fields.Get(i)
		names[i] = string(field.Name())
		if step == names[i] || step == field.JSONName() {
			return target{message: message, field: field}, nil
		}
	}
	if closest := yamlproto.Closest(step, names); closest != "" {
		return target{}, fmt.Errorf("there is no field %.100q; did you mean %q?", step, closest)
	}
	return target{}, fmt.Errorf("there is no field %.100q; the fields here are %s", step, strings.Join(names, ", "))
}

// element describes one value of the field.
func (t target) element() protoreflect.FieldDescriptor {
	if t.field.IsMap() {
		return t.field.MapValue()
	}
	return t.field
}

func (t target) isWholeList() bool { return t.field.IsList() && t.key == "" }

func (t target) isFreeForm() bool {
	message := t.element().Message()
	return message != nil && message.FullName() == "google.protobuf.Value"
}

func (t target) mapKey() protoreflect.MapKey { return protoreflect.ValueOfString(t.key).MapKey() }

// open returns the message that the target is. It must not be a whole list or map.
func (t target) open(missing absence) (protoreflect.Message, error) {
	switch {
	case t.element().Message() == nil:
		return nil, fmt.Errorf("%s has no parts", t.field.Name())
	case t.field.IsList():
		return t.openItem(missing)
	case t.field.IsMap():
		if missing == skip && !t.message.Get(t.field).Map().Has(t.mapKey()) {
			return t.message.NewField(t.field).Map().NewValue().Message(), nil
		}
		return t.message.Mutable(t.field).Map().Mutable(t.mapKey()).Message(), nil
	case missing == skip && !t.message.Has(t.field):
		return t.message.NewField(t.field).Message(), nil
	default:
		return t.message.Mutable(t.field).Message(), nil
	}
}

func (t target) openItem(missing absence) (protoreflect.Message, error) {
	list := t.message.Mutable(t.field).List()
	if missing == invent {
		return list.AppendMutable().Message(), nil
	}
	index, err := t.index()
	if err != nil {
		return nil, err
	}
	return list.Get(index).Message(), nil
}

var errNoItem = errors.New("there is no item with the name")

// index finds a named item. Positions are not offered, since another's edit can move them.
func (t target) index() (int, error) {
	if t.field.Message() == nil {
		return 0, fmt.Errorf("the items of %s have no parts; add or remove one", t.field.Name())
	}
	list, found := t.message.Get(t.field).List(), -1
	for i := range list.Len() {
		if nameOf(list.Get(i).Message()) != t.key {
			continue
		}
		if found >= 0 {
			return 0, fmt.Errorf("more than one item has the name %.100q; remove one by its content, and add another", t.key)
		}
		found = i
	}
	if found < 0 {
		return 0, fmt.Errorf("%w %.100q", errNoItem, t.key)
	}
	return found, nil
}

// nameOf returns the name of a value, a file or an iam statement, or "".
func nameOf(item protoreflect.Message) string {
	switch item := item.Interface().(type) {
	case *structpb.Value:
		return item.GetStructValue().GetFields()["Sid"].GetStringValue()
	case interface{ GetName() string }:
		return item.GetName()
	case interface{ GetValue() string }:
		return item.GetValue()
	default:
		return ""
	}
}

// list returns the target that holds the items of a list, which may be one of free-form data.
func (t target) list(missing absence) (target, error) {
	if t.isWholeList() {
		return t, nil
	}
	if t.isFreeForm() && (t.key != "" || !t.field.IsMap()) {
		message, err := t.open(missing)
		if err != nil {
			return t, err
		}
		data, _ := message.Interface().(*structpb.Value)
		if data.GetKind() == nil {
			data.Kind = &structpb.Value_ListValue{ListValue: new(structpb.ListValue)}
		}
		if data.GetListValue() != nil {
			return enter(data.GetListValue().ProtoReflect(), "")
		}
	}
	return t, errors.New("it is no list; set it or clear it")
}
