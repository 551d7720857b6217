package yamlproto

import (
	"encoding/json"
	"errors"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/postern-authz/postern/internal/lib/source"
)

// parseJSON builds the tree that the YAML parser would, if it accepted all JSON. That parser
// refuses some escapes, some tabs and long keys, and reads some broken JSON as text.
func (d *decoder) parseJSON(text string) []*yaml.Node {
	err := json.Unmarshal([]byte(text), new(json.RawMessage))
	if err == nil {
		reader := jsonReader{decoder: d, rest: text, line: 1, column: 1}
		return []*yaml.Node{reader.node()}
	}
	offset := 0
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = max(int(syntax.Offset)-1, 0)
	}
	d.problems.Addf(source.PositionAt(d.file, text, offset), "not valid JSON: %s", jsonCause(err, text, offset))
	return nil
}

func jsonCause(err error, text string, offset int) string {
	char, _ := utf8.DecodeRuneInString(text[offset:])
	switch {
	case strings.TrimSpace(text) == "":
		return "the file is empty; write {} or remove it"
	case strings.HasPrefix(err.Error(), "unexpected end"):
		return "the file ends too early"
	case char == '/' || char == '#':
		return "it has no comments; remove this one, or use YAML"
	case (char == '}' || char == ']') && strings.HasSuffix(strings.TrimSpace(text[:offset]), ","):
		return "remove the comma before this bracket"
	case char >= utf8.RuneSelf:
		// The library would name just the first byte.
		return "the character " + describe(char) + " cannot stand here; use plain quotes and spaces"
	default:
		return err.Error()
	}
}

// jsonReader walks over JSON that is known to be valid.
type jsonReader struct {
	decoder      *decoder
	rest         string
	line, column int
}

func (r *jsonReader) node() *yaml.Node {
	first := r.next()
	node := &yaml.Node{Kind: yaml.ScalarNode, Line: r.line, Column: r.column}
	switch first {
	case '{', '[':
		node.Kind = yaml.MappingNode
		r.take(1)
		if first == '[' {
			node.Kind = yaml.SequenceNode
		}
		for r.next() != '}' && r.next() != ']' {
			node.Content = append(node.Content, r.node())
		}
		r.take(1)
	case '"':
		node.Style = yaml.DoubleQuotedStyle
		err := json.Unmarshal([]byte(r.take(stringLength(r.rest))), &node.Value)
		if err != nil || strings.ContainsRune(node.Value, utf8.RuneError) {
			r.decoder.failf(node, `a \u escape here is damaged or is half of a pair; retype the character`)
		}
	default:
		length := strings.IndexAny(r.rest, " \t\n,]}")
		if length < 0 {
			length = len(r.rest)
		}
		node.Value = strings.Clone(r.take(length)) // A slice would keep the whole file in memory.
	}
	return node
}

// next moves to the next value or closing bracket, and returns its first byte.
func (r *jsonReader) next() byte {
	for {
		switch r.rest[0] {
		case '\n':
			r.rest, r.line, r.column = r.rest[1:], r.line+1, 1
		case ' ', '\t', ',', ':':
			r.rest, r.column = r.rest[1:], r.column+1
		default:
			return r.rest[0]
		}
	}
}

func (r *jsonReader) take(length int) string {
	taken := r.rest[:length]
	r.rest, r.column = r.rest[length:], r.column+utf8.RuneCountInString(taken)
	return taken
}

// stringLength measures the string that text starts with, quotes included.
func stringLength(text string) int {
	end := 1
	for ; text[end] != '"'; end++ {
		if text[end] == '\\' {
			end++
		}
	}
	return end + 1
}
