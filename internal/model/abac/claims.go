package abac

import (
	"encoding/json"
	"index/suffixarray"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/model"
)

// claims is one object of a subject's claims. It visits only the paths that selectors ask for, and caches
// each, so that conditions share the work.
type claims struct {
	root  pathNode
	paths map[string]*pathNode
	// results holds the results of shared condition sets.
	results map[*conditions]bool
	// unread is set if the subject's name or roles could not be read.
	unread *model.Unread
}

// pathNode holds the values at one path.
type pathNode struct {
	values []*structpb.Value
	// fields merges the objects among several values. It and selected are built on first use.
	fields   map[string][]*structpb.Value
	selected *selection
}

// selectAt returns the scalars at a path, and those of any list there.
func (c *claims) selectAt(path string) *selection {
	node := c.at(path)
	if node.selected == nil {
		node.selected = &selection{}
		for _, value := range node.values {
			node.selected.add(value)
			for _, element := range value.GetListValue().GetValues() {
				node.selected.add(element)
				node.selected.nested = node.selected.nested || element.GetListValue() != nil
			}
		}
		slices.Sort(node.selected.texts)
		if named := node.selected.named; named != nil {
			slices.Sort(named.texts)
		}
	}
	return node.selected
}

// mayHide reports whether claims that could not be read may hold more than a selector has picked from them.
func (c *claims) mayHide(selected *selection) bool {
	return c.unread != nil && (selected.nested || (c.unread.Incomplete && len(selected.texts) == 0))
}

// at follows a valid selector, or a prefix of one that ends with a whole step.
func (c *claims) at(path string) *pathNode {
	if path == "" {
		return &c.root
	}
	if node, ok := c.paths[path]; ok {
		return node
	}
	node := &pathNode{}
	if open := strings.LastIndexByte(path, '['); open >= 0 && strings.HasSuffix(path, "]") {
		node.values = c.at(path[:open]).elements(path[open+1 : len(path)-1])
	} else {
		// Keys may contain dots, so the last key may start at any dot after the last bracket.
		for i := strings.LastIndexByte(path, ']') + 1; i < len(path); i++ {
			if path[i] == '.' {
				node.values = c.at(path[:i]).appendField(node.values, path[i+1:])
			}
		}
	}
	if c.paths == nil {
		c.paths = map[string]*pathNode{}
	}
	c.paths[path] = node
	return node
}

// appendField appends what each object has under key.
func (node *pathNode) appendField(found []*structpb.Value, key string) []*structpb.Value {
	switch len(node.values) {
	case 0:
		return found
	case 1:
		if value, ok := node.values[0].GetStructValue().GetFields()[key]; ok {
			return append(found, value)
		}
		return found
	}
	if node.fields == nil {
		node.fields = map[string][]*structpb.Value{}
		for _, object := range node.values {
			for name, value := range object.GetStructValue().GetFields() {
				node.fields[name] = append(node.fields[name], value)
			}
		}
	}
	return append(found, node.fields[key]...)
}

// elements returns one element of each list, or all of them if index is empty.
func (node *pathNode) elements(index string) []*structpb.Value {
	var found []*structpb.Value
	position, err := strconv.ParseUint(index, 10, 32)
	for _, value := range node.values {
		if list := value.GetListValue().GetValues(); index == "" {
			found = append(found, list...)
		} else if err == nil && position < uint64(len(list)) {
			found = append(found, list[position])
		}
	}
	return found
}

const (
	// separator occurs in no UTF-8 text, so no match spans two joined texts.
	separator = "\xff"
	// scansPerIndex is about how many scans of a text cost as much as indexing it.
	scansPerIndex = 100
	// shortText is a length up to which a scan is as quick as a look-up.
	shortText = 256
)

// selection is the scalars that a selector picks, as sorted text.
type selection struct {
	texts []string
	// nested is set if an object, or a list within a list, was passed over.
	nested bool
	// named has the names that those objects stand for. It is nil if there are no objects.
	named *selection

	// These serve substring searches. The index is built only after many scans.
	joined string
	scans  int
	index  *suffixarray.Index
}

func (s *selection) add(value *structpb.Value) {
	switch kind := value.GetKind().(type) {
	case *structpb.Value_StringValue:
		s.texts = append(s.texts, kind.StringValue)
	case *structpb.Value_StructValue:
		s.nested = true
		s.addNames(kind.StructValue)
	case *structpb.Value_BoolValue:
		s.texts = append(s.texts, strconv.FormatBool(kind.BoolValue))
	case *structpb.Value_NumberValue:
		if text, err := json.Marshal(kind.NumberValue); err == nil { // JSON has no NaN or infinity.
			s.texts = append(s.texts, string(text))
		}
	}
}

// addNames reads an object in the two ways in which a token may give roles: by its "value", and by its keys.
func (s *selection) addNames(object *structpb.Struct) {
	if s.named == nil {
		s.named = &selection{}
	}
	for key, member := range object.GetFields() {
		if member.GetBoolValue() || member.GetStructValue() != nil {
			s.named.texts = append(s.named.texts, key)
		} else if key == "value" {
			s.named.add(member)
		}
	}
}

// intersects reports whether a text is in the sorted list. It walks the shorter of the two.
func (s *selection) intersects(listed []string) bool {
	short, long := s.texts, listed
	if len(short) > len(long) {
		short, long = long, short
	}
	return slices.ContainsFunc(short, func(text string) bool {
		_, found := slices.BinarySearch(long, text)
		return found
	})
}

// contains reports whether part, which is not empty, occurs in a text.
func (s *selection) contains(part string) bool {
	if s.scans == 0 {
		s.joined = strings.Join(s.texts, separator)
	}
	s.scans++
	if s.scans <= scansPerIndex || len(s.joined) <= shortText {
		return strings.Contains(s.joined, part)
	}
	if s.index == nil {
		s.index = suffixarray.New([]byte(s.joined))
	}
	return len(s.index.Lookup([]byte(part), 1)) > 0
}

func (s *selection) hasPrefix(prefix string) bool {
	return slices.ContainsFunc(s.texts, func(text string) bool { return strings.HasPrefix(text, prefix) })
}
