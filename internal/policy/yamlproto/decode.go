// Package yamlproto reads YAML or JSON into protobuf messages, and writes them
// back. It reads strictly: what could be read in two ways, or would lose a part
// of what was written, is an error with a line and a column.
package yamlproto

import (
	"encoding/json"
	"strings"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/internal/lib/source"
)

// Decode returns a message for each document of the file that is not empty, or
// else a [*source.Error] with every problem. A file named *.json must be JSON.
//
// Keys are the fields' protobuf or JSON names, and values are spelled as in
// protobuf's JSON mapping, except that a string field takes any scalar as it
// is written, and that null is no value for a scalar field. At the top of a
// document, "$schema" and keys that start with "x-" are skipped.
func Decode[M proto.Message](file source.File, newMessage func() M) ([]M, *Locator, error) {
	text, err := source.Text(file)
	if err != nil {
		return nil, nil, err
	}
	d := decoder{file: file.Name, nodes: map[proto.Message]*yaml.Node{}}
	var messages []M
	for _, root := range d.parse(text) {
		if !isNull(root) {
			message := newMessage()
			d.message(root, wholeDocument, message.ProtoReflect())
			messages = append(messages, message)
		}
	}
	if err := d.problems.Err(); err != nil {
		return nil, nil, err
	}
	return messages, &Locator{file: file.Name, nodes: d.nodes, indexes: map[*yaml.Node]map[string]pair{}}, nil
}

// wholeDocument is how an error refers to a root.
const wholeDocument = "the document"

// isEditorKey is true of the top-level keys that name a schema, or hold anchors and notes as in Compose and OpenAPI.
func isEditorKey(key string) bool { return key == "$schema" || strings.HasPrefix(key, "x-") }

// decoder reads one file. The parameter "what" is how an error refers to a node.
type decoder struct {
	file     string
	isJSON   bool
	nodes    map[proto.Message]*yaml.Node
	problems source.Problems
	// refused holds the nodes that have an error, as one for each is enough.
	refused map[*yaml.Node]bool
}

func (d *decoder) parse(text string) []*yaml.Node {
	d.isJSON = source.HasExtension(d.file, ".json") ||
		strings.HasPrefix(strings.TrimSpace(text), "{") && json.Valid([]byte(text))
	if d.isJSON {
		return d.parseJSON(text)
	}
	return d.parseYAML(text)
}

func (d *decoder) failf(node *yaml.Node, format string, args ...any) {
	if d.refused[node] || d.refused[node.Alias] {
		return
	}
	if d.refused == nil {
		d.refused = map[*yaml.Node]bool{}
	}
	d.refused[node] = true
	d.problems.Addf(position(d.file, node), format, args...)
}

// expect reports whether node is of the kind, and says what is wrong if not.
func (d *decoder) expect(node *yaml.Node, what string, kind yaml.Kind) bool {
	got := resolve(node)
	switch {
	case isMissing(got):
		d.failf(node, "%s has no value; give it one or remove it", what)
	case isNull(got):
		d.failf(node, "%s is null; give it a value or remove it, or quote %s if that text is meant", what, got.Value)
	case got.Kind == kind:
		return true
	case kind == yaml.SequenceNode && got.Kind == yaml.ScalarNode:
		d.failf(node, "%s must be a list; write [%q]", what, truncate(got.Value))
	case kind == yaml.ScalarNode && got.Kind == yaml.MappingNode:
		d.failf(node, `%s must be a single value, not a mapping; quote text that holds ": " or starts with "{"`, what)
	default:
		d.failf(node, "%s must be %s, not %s", what, kindNames[kind], kindNames[got.Kind])
	}
	return false
}

var kindNames = map[yaml.Kind]string{
	yaml.ScalarNode:   "a single value",
	yaml.SequenceNode: "a list",
	yaml.MappingNode:  "a mapping of keys to values",
}

func (d *decoder) message(node *yaml.Node, what string, message protoreflect.Message) {
	d.nodes[message.Interface()] = node
	if d.wellKnown(node, what, message) || !d.expect(node, what, yaml.MappingNode) {
		return
	}
	fields := message.Descriptor().Fields()
	protoName := func(key string) string {
		if field := fieldNamed(fields, key); field != nil {
			return string(field.Name())
		}
		return key
	}
	for _, pair := range d.pairs(node, protoName) {
		field := fields.ByName(protoreflect.Name(pair.name))
		if field == nil && what == wholeDocument && isEditorKey(pair.name) {
			continue
		}
		if field == nil {
			d.failf(pair.key, "unknown key %q; %s", truncate(pair.name), suggest(pair.name, "keys", fieldNames(fields)))
			continue
		}
		if oneof := field.ContainingOneof(); oneof != nil {
			if other := message.WhichOneof(oneof); other != nil {
				d.failf(pair.key, "%q cannot stand beside %q; keep one of them", field.Name(), other.Name())
				continue
			}
		}
		d.field(pair.value, message, field)
	}
}

func (d *decoder) field(node *yaml.Node, message protoreflect.Message, field protoreflect.FieldDescriptor) {
	what := `"` + string(field.Name()) + `"`
	switch {
	case isNull(node) && mayBeLeftEmpty(field):
	case field.IsMap():
		d.entries(node, what, field, message.Mutable(field).Map())
	case field.IsList():
		d.list(node, what, field, message.Mutable(field).List())
	default:
		if value := d.singleValue(node, what, field, message.NewField(field)); value.IsValid() {
			message.Set(field, value)
		}
	}
}

func mayBeLeftEmpty(field protoreflect.FieldDescriptor) bool {
	return field.IsList() || field.IsMap() || field.Message() != nil && !isSingleValue(field.Message())
}

func (d *decoder) list(node *yaml.Node, what string, field protoreflect.FieldDescriptor, list protoreflect.List) {
	if !d.expect(node, what, yaml.SequenceNode) {
		return
	}
	what = "an item of " + what
	for _, item := range resolve(node).Content {
		if value := d.singleValue(item, what, field, list.NewElement()); value.IsValid() {
			list.Append(value)
		}
	}
}

func (d *decoder) entries(node *yaml.Node, what string, field protoreflect.FieldDescriptor, entries protoreflect.Map) {
	if !d.expect(node, what, yaml.MappingNode) {
		return
	}
	// A key that is not a string has several stringFormats, such as 10 and 1e1.
	canonical := func(key string) string {
		if value := parseScalar(field.MapKey(), key); value.IsValid() {
			return value.String()
		}
		return key
	}
	for _, pair := range d.pairs(node, canonical) {
		key := parseScalar(field.MapKey(), pair.name)
		if !key.IsValid() {
			d.failScalar(pair.key, "a key of "+what, field.MapKey())
		}
		value := d.singleValue(pair.value, "an entry of "+what, field.MapValue(), entries.NewValue())
		if key.IsValid() && value.IsValid() {
			entries.Set(key.MapKey(), value)
		}
	}
}

// singleValue reads one value of the field's type. If that is a message, it fills in
// and returns blank. The result is invalid if the node has no valid value.
func (d *decoder) singleValue(node *yaml.Node, what string, field protoreflect.FieldDescriptor, blank protoreflect.Value) protoreflect.Value {
	if field.Message() == nil {
		return d.scalar(node, what, field)
	}
	d.message(node, what, blank.Message())
	return blank
}

func fieldNamed(fields protoreflect.FieldDescriptors, name string) protoreflect.FieldDescriptor {
	if field := fields.ByName(protoreflect.Name(name)); field != nil {
		return field
	}
	return fields.ByJSONName(name)
}

func fieldNames(fields protoreflect.FieldDescriptors) []string {
	names := make([]string, fields.Len())
	for i := range names {
		names[i] = string(fields.Get(i).Name())
	}
	return names
}
