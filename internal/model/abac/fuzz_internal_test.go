package abac

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"
)

// FuzzFQN compares the parser with the grammar, and checks that the parts spell the text in lower case.
func FuzzFQN(f *testing.F) {
	for _, seed := range []string{
		"https://Example.com", "HTTPS://a-b.example.com/attr/Team/value/a_b-c", "https://reg_res/a/value/b", "https://a.io/obl/x",
		"https://a.io/attr/\u212a/value/", "https://a.io:1/attr/a/value/b/value/c", "https://a.io/reg_res/value/value/value",
	} {
		f.Add(seed)
	}
	const (
		host = `([a-z\d]([a-z\d-]{0,61}[a-z\d])?\.)+[a-z]{2,}`
		name = `[a-z\d]([\w-]*[a-z\d])?`
	)
	grammar := regexp.MustCompile(`(?i)^https://(` + host + `|(` + host + `/(attr|obl|reg_res)|reg_res)/` + name + `(/value/` + name + `)?)$`)
	f.Fuzz(func(t *testing.T, text string) {
		isASCII := !strings.ContainsFunc(text, func(char rune) bool { return char > '~' })
		isShort := !slices.ContainsFunc(strings.Split(text, "/"), func(part string) bool { return len(part) > 253 })
		fqn, err := ParseFQN(text)
		if want := isASCII && isShort && grammar.MatchString(text); want != (err == nil) {
			t.Fatalf("got %v, want it accepted: %t", err, want)
		}
		if err == nil && fqn.String() != strings.ToLower(text) {
			t.Fatalf("it is read as %+v", fqn)
		}
	})
}

// FuzzSelector compares two selectors, which share one cache, with a plain walk of the claims.
func FuzzSelector(f *testing.F) {
	f.Add(".a.b", ".a.b.c", `{"a": {"b": [1, "x", [2]], "b.c": true}, "a.b": {"c": 1.5}}`)
	f.Add(".g[].n", ".g[1].n[0]", `{"g": [{"n": "a"}, {"n": ["b", null]}, 3], "g[]": {"n": "c"}}`)
	f.Add(".https://a.io/r[][]", ".m[0][1]", `{"https://a.io/r": [["a"], "b"], "m": [[1, 2]]}`)
	f.Fuzz(func(t *testing.T, first, second, text string) {
		object := new(structpb.Struct)
		if object.UnmarshalJSON([]byte(text)) != nil {
			return
		}
		visited := claims{root: pathNode{values: []*structpb.Value{structpb.NewStructValue(object)}}}
		for _, selector := range []string{first, second} {
			if checkSelector(selector) != nil {
				continue
			}
			want := walk(object.AsMap(), selector)
			slices.Sort(want)
			if !slices.Equal(visited.selectAt(selector).texts, want) {
				t.Fatalf("%q picks %q, want %q", selector, visited.selectAt(selector).texts, want)
			}
		}
	})
}

// walk returns the scalars that the rest of a selector leads to.
func walk(value any, rest string) (texts []string) {
	follow := func(step string, to any) {
		if after, ok := strings.CutPrefix(rest, step); ok {
			texts = append(texts, walk(to, after)...)
		}
	}
	switch value := value.(type) {
	case nil:
	case map[string]any:
		for key, member := range value {
			if !strings.ContainsAny(key, "[]") {
				follow("."+key, member)
			}
		}
	case []any:
		for i, item := range value {
			if _, isList := item.([]any); rest == "" && !isList {
				follow("", item)
			}
			follow("[]", item)
			follow("["+strconv.Itoa(i)+"]", item)
		}
	case string:
		if rest == "" {
			return []string{value}
		}
	default:
		if text, err := json.Marshal(value); err == nil && rest == "" {
			return []string{string(text)}
		}
	}
	return texts
}
