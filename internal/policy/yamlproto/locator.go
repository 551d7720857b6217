package yamlproto

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"buf.build/go/protovalidate"
	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/internal/lib/source"
)

// Locator finds the positions of decoded messages in their file. It keeps the file's
// whole tree in memory. It is safe for concurrent use, and a nil Locator returns zero positions.
type Locator struct {
	file  string
	nodes map[proto.Message]*yaml.Node

	mu sync.Mutex
	// indexes caches the pairs of each mapping that was searched, so that
	// many problems in one large mapping cost one pass over it.
	indexes map[*yaml.Node]map[string]pair
}

// pathStep matches a name, an index, or a quoted key.
var pathStep = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|[^.\[\]]+`)

// Locate returns the position of a field of m, which is a decoded message or one
// within it. The field is a path such as `values[0].pairs[2].value` or
// `dimensions["a.b"]`, and may lead on into a Struct. The empty path is m
// itself. If the file lacks the field, it returns that of the closest enclosing one.
func (l *Locator) Locate(m proto.Message, field string) source.Position {
	if l == nil {
		return source.Position{}
	}
	node := l.nodes[m]
	if node == nil {
		return source.Position{File: l.file}
	}
	place, descriptor := node, m.ProtoReflect().Descriptor()
	var inMap bool
	for _, step := range pathStep.FindAllString(field, -1) {
		names := []string{step}
		if key, err := strconv.Unquote(step); err == nil {
			names[0] = key
		}
		if inMap {
			inMap = false
		} else if resolve(node).Kind == yaml.MappingNode {
			names, descriptor, inMap = fieldKeys(descriptor, names[0])
		}
		child, found := l.child(resolve(node), names)
		if !found {
			break
		}
		node, place = child.value, child.value
		// A block starts on the line below its key, where a position would seem to point at its first item.
		if child.key != nil && len(node.Content) > 0 {
			place = child.key
		}
	}
	return position(l.file, place)
}

// fieldKeys returns the keys that may stand for a field, and the message, if any,
// that its values are. Within a Struct, names are just keys.
func fieldKeys(message protoreflect.MessageDescriptor, name string) (keys []string, values protoreflect.MessageDescriptor, isMap bool) {
	if message == nil || strings.HasPrefix(string(message.FullName()), "google.protobuf.") {
		return []string{name}, nil, false
	}
	switch field := fieldNamed(message.Fields(), name); {
	case field == nil:
		return nil, nil, false
	case field.IsMap():
		return []string{string(field.Name()), field.JSONName()}, field.MapValue().Message(), true
	default:
		return []string{string(field.Name()), field.JSONName()}, field.Message(), false
	}
}

func (l *Locator) child(node *yaml.Node, names []string) (pair, bool) {
	for _, name := range names {
		if node.Kind == yaml.MappingNode {
			if child, ok := l.index(node)[name]; ok {
				return child, true
			}
		} else if i, err := strconv.Atoi(name); err == nil && i >= 0 && i < len(node.Content) {
			return pair{value: node.Content[i]}, true
		}
	}
	return pair{}, false
}

func (l *Locator) index(mapping *yaml.Node) map[string]pair {
	l.mu.Lock()
	defer l.mu.Unlock()
	index, ok := l.indexes[mapping]
	if !ok {
		index = map[string]pair{}
		for _, pair := range new(decoder).pairs(mapping, asWritten) {
			index[pair.name] = pair
		}
		l.indexes[mapping] = index
	}
	return index
}

// Validate returns a problem for each protovalidate rule that m breaks.
func Validate(m proto.Message, l *Locator) source.Problems {
	var problems source.Problems
	err := protovalidate.Validate(m)
	if invalid, ok := errors.AsType[*protovalidate.ValidationError](err); ok {
		for _, violation := range invalid.Violations {
			problems.Addf(l.Locate(m, protovalidate.FieldPathString(violation.Proto.GetField())), "%s", violation)
		}
	} else if err != nil {
		problems.Addf(l.Locate(m, ""), "cannot validate it: %v", err)
	}
	return problems
}
