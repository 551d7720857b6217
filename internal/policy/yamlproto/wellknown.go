package yamlproto

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"
)

// maxDepth is how many mappings and lists may nest in a Struct, itself included.
const maxDepth = 64

// stringFormats describes the messages that are written as one string.
var stringFormats = map[protoreflect.FullName]string{
	"google.protobuf.Timestamp": "a time with its zone, such as 2026-03-02T14:00:00Z",
	"google.protobuf.Duration":  "a number of seconds, such as 90s or 1.5s",
	"google.protobuf.FieldMask": "field names in lowerCamelCase, joined by commas",
}

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$`)

func isWrapper(message protoreflect.MessageDescriptor) bool {
	return message.ParentFile().Path() == "google/protobuf/wrappers.proto"
}

// isSingleValue reports whether a message stands for a value rather than for a section.
func isSingleValue(message protoreflect.MessageDescriptor) bool {
	return isWrapper(message) || stringFormats[message.FullName()] != "" || message.FullName() == "google.protobuf.Value"
}

// wellKnown reads a message that has a form of its own in JSON, and reports whether it is one.
func (d *decoder) wellKnown(node *yaml.Node, what string, message protoreflect.Message) bool {
	switch name := message.Descriptor().FullName(); {
	case name == "google.protobuf.Struct":
		if d.expect(node, what, yaml.MappingNode) {
			proto.Merge(message.Interface(), d.value(node, 0).GetStructValue())
		}
	case name == "google.protobuf.ListValue":
		if d.expect(node, what, yaml.SequenceNode) {
			proto.Merge(message.Interface(), d.value(node, 0).GetListValue())
		}
	case name == "google.protobuf.Value":
		proto.Merge(message.Interface(), d.value(node, 0))
	case name == "google.protobuf.Any":
		d.failf(node, "%s is a google.protobuf.Any, which a file cannot hold", what)
	case isWrapper(message.Descriptor()):
		if value := d.scalar(node, what, wrappedField(message)); value.IsValid() {
			message.Set(wrappedField(message), value)
		}
	case stringFormats[name] != "":
		if text := resolve(node).Value; d.expect(node, what, yaml.ScalarNode) && !parseAsJSONString(text, message.Interface()) {
			d.failf(node, "%s must be %s, not %q", what, stringFormats[name], truncate(text))
		}
	default:
		return false
	}
	return true
}

// value reads free-form data that lies within depth mappings and lists.
func (d *decoder) value(node *yaml.Node, depth int) *structpb.Value {
	switch content := resolve(node); {
	case isMissing(content):
		d.failf(node, "a value is missing here; write one, or null if none is meant")
	case content.Kind == yaml.ScalarNode:
		return d.scalarValue(content)
	case depth == maxDepth:
		d.failf(node, "this is nested deeper than the limit of %d levels", maxDepth)
	case content.Kind == yaml.SequenceNode:
		values := make([]*structpb.Value, len(content.Content))
		for i, item := range content.Content {
			values[i] = d.value(item, depth+1)
		}
		return structpb.NewListValue(&structpb.ListValue{Values: values})
	default:
		fields := make(map[string]*structpb.Value, len(content.Content)/2)
		for _, pair := range d.pairs(content, asWritten) {
			fields[pair.name] = d.value(pair.value, depth+1)
		}
		return structpb.NewStructValue(&structpb.Struct{Fields: fields})
	}
	return structpb.NewNullValue()
}

func (d *decoder) scalarValue(node *yaml.Node) *structpb.Value {
	if isNull(node) {
		return structpb.NewNullValue()
	}
	if isPlain(node) {
		if value, ok := booleans[node.Value]; ok {
			return structpb.NewBoolValue(value)
		}
		if value, ok := d.number(node.Value); ok {
			return structpb.NewNumberValue(value)
		}
	}
	return structpb.NewStringValue(node.Value)
}

// number decides whether unquoted text is a number. Policies compare numbers by
// their JSON text, so in YAML, where text needs no quotes, it is one only if
// that text is what was written: 1.5 is, but 1.50, 1.0, 1e3 and 007 are not.
// JSON does tell the two apart, so there its numbers are numbers, as they are
// in a token or a request, unless a float64 would change their digits.
func (d *decoder) number(text string) (float64, bool) {
	if !jsonNumber.MatchString(text) {
		return 0, false
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, false
	}
	canonical, err := json.Marshal(value)
	if err != nil {
		return 0, false
	}
	return value, string(canonical) == text || d.isJSON && significantDigits(string(canonical)) == significantDigits(text)
}

func significantDigits(number string) string {
	mantissa, _, _ := strings.Cut(strings.ToLower(number), "e")
	return strings.Trim(strings.Replace(mantissa, ".", "", 1), "-0")
}
