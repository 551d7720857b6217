package abac

import (
	"encoding/json"
	"index/suffixarray"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"
)

// claims is one property object of an entity. It visits only what selectors
// ask for, and remembers each path, so that many conditions share one visit.
type claims struct {
	root  reach
	paths map[string]*reach
	// verdicts holds the results of shared condition sets.
	verdicts map[*conditions]bool
}

// reach is what one path leads to.
type reach struct {
	values []*structpb.Value
	// fields merges the objects among several values. It is built on first use, as is picked.
	fields map[string][]*structpb.Value
	picked *selection
}

// pick returns the scalars at a path, and those of any list there.
func (c *claims) pick(path string) *selection {
	r := c.at(path)
	if r.picked == nil {
		r.picked = &selection{}
		for _, value := range r.values {
			r.picked.add(value)
			for _, element := range value.GetListValue().GetValues() {
				r.picked.add(element)
			}
		}
		slices.Sort(r.picked.texts)
	}
	return r.picked
}

// at follows a valid selector, or a prefix of one that ends with a whole step.
func (c *claims) at(path string) *reach {
	if path == "" {
		return &c.root
	}
	if r, ok := c.paths[path]; ok {
		return r
	}
	r := &reach{}
	if open := strings.LastIndexByte(path, '['); open >= 0 && strings.HasSuffix(path, "]") {
		r.values = c.at(path[:open]).elements(path[open+1 : len(path)-1])
	} else {
		// Keys may contain dots, so the last key may start at any dot after the last bracket.
		for i := strings.LastIndexByte(path, ']') + 1; i < len(path); i++ {
			if path[i] == '.' {
				r.values = c.at(path[:i]).appendField(r.values, path[i+1:])
			}
		}
	}
	if c.paths == nil {
		c.paths = map[string]*reach{}
	}
	c.paths[path] = r
	return r
}

// appendField appends what each object has under key.
func (r *reach) appendField(found []*structpb.Value, key string) []*structpb.Value {
	switch len(r.values) {
	case 0:
		return found
	case 1:
		if value, ok := r.values[0].GetStructValue().GetFields()[key]; ok {
			return append(found, value)
		}
		return found
	}
	if r.fields == nil {
		r.fields = map[string][]*structpb.Value{}
		for _, object := range r.values {
			for name, value := range object.GetStructValue().GetFields() {
				r.fields[name] = append(r.fields[name], value)
			}
		}
	}
	return append(found, r.fields[key]...)
}

// elements returns one element of each list, or all of them if index is empty.
func (r *reach) elements(index string) []*structpb.Value {
	var found []*structpb.Value
	position, err := strconv.ParseUint(index, 10, 32)
	for _, value := range r.values {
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

	// These serve substring searches, and are built when they pay.
	joined string
	scans  int
	index  *suffixarray.Index
}

func (s *selection) add(value *structpb.Value) {
	switch kind := value.GetKind().(type) {
	case *structpb.Value_StringValue:
		s.texts = append(s.texts, kind.StringValue)
	case *structpb.Value_BoolValue:
		s.texts = append(s.texts, strconv.FormatBool(kind.BoolValue))
	case *structpb.Value_NumberValue:
		if text, err := json.Marshal(kind.NumberValue); err == nil { // JSON has no NaN or infinity.
			s.texts = append(s.texts, string(text))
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
	if s.scans++; s.scans <= scansPerIndex || len(s.joined) <= shortText {
		return strings.Contains(s.joined, part)
	}
	if s.index == nil {
		s.index = suffixarray.New([]byte(s.joined))
	}
	return len(s.index.Lookup([]byte(part), 1)) > 0
}
