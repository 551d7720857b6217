package yamlproto

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/postern-authz/postern/internal/lib/source"
)

func position(file string, node *yaml.Node) source.Position {
	return source.Position{File: file, Line: node.Line, Column: node.Column}
}

// resolve returns the node that an alias stands for, and any other node itself.
func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// isPlain reports whether node is a scalar without quotes.
func isPlain(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.Style&^yaml.TaggedStyle == 0
}

func isMissing(node *yaml.Node) bool { return isPlain(node) && node.Value == "" }

func isNull(node *yaml.Node) bool {
	node = resolve(node)
	switch node.Value {
	case "", "~", "null", "Null", "NULL":
		return isPlain(node)
	default:
		return false
	}
}

// pair is an entry of a mapping.
type pair struct {
	// name is the key in its canonical spelling.
	name       string
	key, value *yaml.Node
}

// pairs returns the entries of a mapping, then those that it merges in with
// "<<" and does not override. Keys with one canonical spelling are the same key.
func (d *decoder) pairs(mapping *yaml.Node, canonical func(key string) string) []pair {
	pairs := make([]pair, 0, len(resolve(mapping).Content)/2)
	taken := map[string]bool{}
	for stack := []*yaml.Node{mapping}; len(stack) > 0; {
		last := len(stack) - 1
		own, merged := d.ownPairs(resolve(stack[last]), canonical)
		for _, pair := range own {
			if !taken[pair.name] {
				taken[pair.name] = true
				pairs = append(pairs, pair)
			}
		}
		stack = stack[:last]
		for _, other := range slices.Backward(merged) {
			if d.expect(other, `what "<<" merges`, yaml.MappingNode) {
				stack = append(stack, other)
			}
		}
	}
	return pairs
}

func (d *decoder) ownPairs(mapping *yaml.Node, canonical func(key string) string) (own []pair, merged []*yaml.Node) {
	lines := map[string]int{}
	for i := 0; i < len(mapping.Content); i += 2 {
		key, value := mapping.Content[i], mapping.Content[i+1]
		if !d.expect(key, "a key", yaml.ScalarNode) {
			continue
		}
		name := canonical(resolve(key).Value)
		if line, repeated := lines[name]; repeated {
			d.failf(key, "the key %q is repeated; it is also on line %d", truncate(resolve(key).Value), line)
			continue
		}
		lines[name] = key.Line
		switch {
		case name != "<<" || !isPlain(key):
			own = append(own, pair{name, key, value})
		case resolve(value).Kind == yaml.SequenceNode:
			merged = resolve(value).Content
		default:
			merged = []*yaml.Node{value}
		}
	}
	return own, merged
}

func asWritten(key string) string { return key }
