package yamlproto

import (
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// With its aliases expanded, a file may hold freeExpansion values more than
// maxExpansion times its own. Long text counts as a value for each bytesPerValue.
const (
	freeExpansion = 500_000
	maxExpansion  = 10
	bytesPerValue = 64
)

// tagged matches the start of a node that has a tag, perhaps after its anchor.
var tagged = regexp.MustCompile(`^(?:&[\w-]+(?:\s|#.*\n)+)?!`)

// oddSpace matches a space that looks like layout, but that YAML takes for text.
var oddSpace = regexp.MustCompile(`^[^\PZ ]|[^\PZ ]$|:[^\PZ ]`)

// inspector checks the features of YAML that change a value before it is decoded:
// tags, anchors, aliases, and the rules for text without quotes.
type inspector struct {
	*decoder

	lines []string
	// marks holds the text from each "!" and "&" on, by line and column. The
	// tree has no trace of the tag "!".
	marks map[[2]int]string
	// sizes holds the expanded size of each anchored node that has been fully visited.
	sizes map[*yaml.Node]int
	// unused holds the anchored scalars to which no alias refers.
	unused map[*yaml.Node]bool

	written, expanded int
}

// inspect reports whether the aliases are safe to follow.
func (d *decoder) inspect(text string, roots []*yaml.Node) bool {
	in := inspector{decoder: d, lines: strings.Split(text, "\n"), marks: marksOf(text), sizes: map[*yaml.Node]int{}, unused: map[*yaml.Node]bool{}}
	for _, root := range roots {
		in.written += writtenSize(root)
	}
	for _, root := range roots {
		if !in.visit(root) {
			return false
		}
	}
	for node := range in.unused {
		d.failf(node, "YAML reads &%s as an anchor and drops it from the value; quote the value, or remove the unused anchor", truncate(node.Anchor))
	}
	return true
}

func (in *inspector) visit(node *yaml.Node) bool {
	if node.Kind == yaml.AliasNode {
		return in.follow(node)
	}
	// A block mapping starts where its first key does, which is visited in turn.
	startsAtKey := len(node.Content) > 0 && lineAndColumn(node.Content[0]) == lineAndColumn(node)
	if node.Style&yaml.TaggedStyle != 0 || !startsAtKey && tagged.MatchString(in.marks[lineAndColumn(node)]) {
		in.failf(node, `YAML reads a leading "!" as a tag and drops it from the value; quote the value`)
	}
	if isPlain(node) && !isASCII(node.Value) && oddSpace.MatchString(node.Value) {
		in.failf(node, "%q has a no-break or wide space that would count as text; use a plain space, or quote the value", truncate(node.Value))
	}
	if node.Kind == yaml.SequenceNode && node.Style&yaml.FlowStyle == 0 {
		in.checkItems(node)
	}
	before := in.expanded
	in.expanded += ownSize(node)
	for _, child := range node.Content {
		if !in.visit(child) {
			return false
		}
	}
	if node.Anchor != "" {
		in.sizes[node] = in.expanded - before
		if node.Kind == yaml.ScalarNode {
			in.unused[node] = true
		}
	}
	return true
}

// checkItems finds an item that is indented too far, which YAML joins to the one above.
func (in *inspector) checkItems(list *yaml.Node) {
	for _, item := range list.Content {
		if isPlain(item) && strings.Contains(item.Value, " - ") && !strings.Contains(in.lines[item.Line-1], item.Value) {
			in.failf(item, "YAML reads these lines as the one item %q; align their dashes, or quote the value", truncate(item.Value))
		}
	}
}

func (in *inspector) follow(alias *yaml.Node) bool {
	delete(in.unused, alias.Alias)
	size, complete := in.sizes[alias.Alias]
	in.expanded += size
	switch limit := freeExpansion + maxExpansion*in.written; {
	case !complete:
		in.failf(alias, "the alias *%s stands within its own anchor", truncate(alias.Value))
	case in.expanded > limit:
		in.failf(alias, "aliases expand this file beyond its limit of %d values", limit)
	default:
		return true
	}
	return false
}

func isASCII(text string) bool { return utf8.RuneCountInString(text) == len(text) }

func ownSize(node *yaml.Node) int { return 1 + len(node.Value)/bytesPerValue }

func writtenSize(node *yaml.Node) int {
	size := ownSize(node)
	for _, child := range node.Content {
		size += writtenSize(child)
	}
	return size
}

func lineAndColumn(node *yaml.Node) [2]int { return [2]int{node.Line, node.Column} }

func marksOf(text string) map[[2]int]string {
	if !strings.Contains(text, "!") {
		return nil
	}
	marks, line, column := map[[2]int]string{}, 1, 0
	for offset, char := range text {
		column++
		switch char {
		case '\n':
			line, column = line+1, 0
		case '!', '&':
			marks[[2]int{line, column}] = text[offset:]
		}
	}
	return marks
}
