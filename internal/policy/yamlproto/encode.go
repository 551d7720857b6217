package yamlproto

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

const (
	// maxInlineBytes is the longest list that is written on one line.
	maxInlineBytes = 80
	// maxKeyBytes is safely below the 1,024 characters within which YAML looks for a key's colon.
	maxKeyBytes = 1000
)

var (
	// bareText matches a UUID, or words that hold none of YAML's indicators and do not start as a number could.
	bareText = regexp.MustCompile(`^(?:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[./]?\pL(?:[: ]?[\pL\pN_./@+=-])*)$`)
	// keyword matches what some version of YAML does not read as text.
	keyword = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|true|false|null|\.inf|\.nan)$`)
)

// Encode returns a message as one document of block YAML, with the fields'
// protobuf names, that [Decode] reads back as an equal message. Equal messages
// give the same bytes. Unknown fields are left out.
func Encode(message proto.Message) ([]byte, error) {
	data, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(message)
	if err != nil {
		return nil, err
	}
	// The reader's only error is for U+FFFD, which YAML can hold as an escape.
	root := (&jsonReader{decoder: new(decoder), rest: string(data)}).node()
	var out emitter
	out.value(root, "", "", "")
	return out.text.Bytes(), nil
}

// EncodeJSON is [Encode] for indented JSON. It fails for text that holds
// U+FFFD, which in JSON is treated as a damaged escape.
func EncodeJSON(message proto.Message) ([]byte, error) {
	data, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(message)
	if err != nil {
		return nil, err
	}
	if bytes.ContainsRune(data, utf8.RuneError) {
		return nil, errors.New("some text holds the character U+FFFD, which would not be read back from JSON; use YAML")
	}
	// protojson varies its spaces from build to build.
	var out bytes.Buffer
	if err := json.Indent(&out, data, "", "  "); err != nil {
		return nil, err
	}
	return append(out.Bytes(), '\n'), nil
}

// emitter writes YAML. The library's encoder leaves unquoted some text that [Decode] refuses or reads otherwise.
type emitter struct{ text bytes.Buffer }

// value continues the current line: with beforeInline if the node fits on it, or else with beforeBlock.
func (e *emitter) value(node *yaml.Node, indent, beforeInline, beforeBlock string) {
	if text, ok := inline(node); ok {
		e.text.WriteString(beforeInline + text + "\n")
		return
	}
	lead, deeper := beforeBlock, indent+"  "
	for i := 0; i < len(node.Content); i++ {
		e.text.WriteString(lead)
		lead = indent
		if node.Kind == yaml.SequenceNode {
			e.value(node.Content[i], deeper, "- ", "- ")
			continue
		}
		key := formatScalar(node.Content[i])
		if len(key) > maxKeyBytes {
			key = "? " + key + "\n" + indent
		}
		i++
		e.value(node.Content[i], deeper, key+": ", key+":\n"+deeper)
	}
}

// inline formats a scalar, an empty mapping or a short list of scalars.
func inline(node *yaml.Node) (string, bool) {
	switch node.Kind {
	case yaml.ScalarNode:
		return formatScalar(node), true
	case yaml.MappingNode:
		return "{}", len(node.Content) == 0
	default:
		var items []string
		size := 0
		for _, item := range node.Content {
			size += len(item.Value) + len(", ")
			if item.Kind != yaml.ScalarNode || size > maxInlineBytes {
				return "", false
			}
			items = append(items, formatScalar(item))
		}
		return "[" + strings.Join(items, ", ") + "]", true
	}
}

func formatScalar(scalar *yaml.Node) string {
	if isPlain(scalar) || bareText.MatchString(scalar.Value) && !keyword.MatchString(scalar.Value) {
		return scalar.Value
	}
	// For valid UTF-8, each of Go's escapes means the same in YAML.
	return strings.ReplaceAll(strconv.Quote(scalar.Value), "\uFFFD", `\ufffd`)
}
