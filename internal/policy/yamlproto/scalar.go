package yamlproto

import (
	"encoding/json"
	"strconv"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// booleans are those of YAML 1.2. The older yes, no, on and off are text.
var booleans = map[string]bool{"true": true, "True": true, "TRUE": true, "false": false, "False": false, "FALSE": false}

func (d *decoder) scalar(node *yaml.Node, what string, field protoreflect.FieldDescriptor) protoreflect.Value {
	if !d.expect(node, what, yaml.ScalarNode) {
		return protoreflect.Value{}
	}
	value := parseScalar(field, resolve(node).Value)
	if !value.IsValid() {
		d.failScalar(node, what, field)
	}
	return value
}

func (d *decoder) failScalar(node *yaml.Node, what string, field protoreflect.FieldDescriptor) {
	text := truncate(resolve(node).Value)
	switch field.Kind() {
	case protoreflect.EnumKind:
		names := make([]string, field.Enum().Values().Len())
		for i := range names {
			names[i] = string(field.Enum().Values().Get(i).Name())
		}
		d.failf(node, "%s cannot be %q; %s", what, text, suggest(text, "values", names))
	case protoreflect.BoolKind:
		d.failf(node, "%s must be true or false, not %q", what, text)
	case protoreflect.BytesKind:
		d.failf(node, "%s must be in base64", what)
	case protoreflect.FloatKind, protoreflect.DoubleKind:
		d.failf(node, "%s must be a number such as 1.5, not %q", what, text)
	default:
		d.failf(node, "%s must be a whole number in the range of %s, in decimal without leading zeros, not %q", what, field.Kind(), text)
	}
}

// parseScalar returns the invalid value if text is not of the field's type.
func parseScalar(field protoreflect.FieldDescriptor, text string) protoreflect.Value {
	switch field.Kind() {
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(text)
	case protoreflect.BoolKind:
		if value, ok := booleans[text]; ok {
			return protoreflect.ValueOfBool(value)
		}
	case protoreflect.EnumKind:
		values := field.Enum().Values()
		value := values.ByName(protoreflect.Name(text))
		if number, err := strconv.ParseInt(text, 10, 32); err == nil {
			value = values.ByNumber(protoreflect.EnumNumber(number))
		}
		if value != nil {
			return protoreflect.ValueOfEnum(value.Number())
		}
	default:
		if wrapper := wrapperOf(field.Kind()); parseAsJSONString(text, wrapper) {
			return wrapper.ProtoReflect().Get(wrappedField(wrapper.ProtoReflect()))
		}
	}
	return protoreflect.Value{}
}

// wrapperOf returns a message through which protojson parses a number or bytes.
func wrapperOf(kind protoreflect.Kind) proto.Message {
	switch kind {
	case protoreflect.Int32Kind, protoreflect.Sint32Kind, protoreflect.Sfixed32Kind:
		return &wrapperspb.Int32Value{}
	case protoreflect.Int64Kind, protoreflect.Sint64Kind, protoreflect.Sfixed64Kind:
		return &wrapperspb.Int64Value{}
	case protoreflect.Uint32Kind, protoreflect.Fixed32Kind:
		return &wrapperspb.UInt32Value{}
	case protoreflect.Uint64Kind, protoreflect.Fixed64Kind:
		return &wrapperspb.UInt64Value{}
	case protoreflect.FloatKind:
		return &wrapperspb.FloatValue{}
	case protoreflect.DoubleKind:
		return &wrapperspb.DoubleValue{}
	default:
		return &wrapperspb.BytesValue{}
	}
}

func wrappedField(wrapper protoreflect.Message) protoreflect.FieldDescriptor {
	return wrapper.Descriptor().Fields().ByName("value")
}

func parseAsJSONString(text string, into proto.Message) bool {
	// protojson stops at the first delimiter, and so would read "1,000" as 1.
	if isNumeric(into) && !jsonNumber.MatchString(text) && text != "NaN" && text != "Infinity" && text != "-Infinity" {
		return false
	}
	quoted, err := json.Marshal(text)
	return err == nil && protojson.Unmarshal(quoted, into) == nil
}

func isNumeric(message proto.Message) bool {
	field := wrappedField(message.ProtoReflect())
	return field != nil && field.Kind() != protoreflect.BytesKind
}
