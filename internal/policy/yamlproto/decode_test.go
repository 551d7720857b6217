package yamlproto_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func file(name, text string) source.File { return source.File{Name: name, Data: []byte(text)} }

// nested returns a Struct of so many levels.
func nested(levels int) string {
	return strings.Repeat(`{"a":`, levels) + "1" + strings.Repeat("}", levels)
}

func TestDecode(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("k", 5000)
	// Each want has a line of protobuf JSON for each document.
	for name, test := range map[string]struct{ text, want string }{
		"nothing":           {"# a comment\n---\n", ""},
		"documents":         {"---\nleft: a\n---\n---\nright: b\n...\n", `{"left":"a"}` + "\n" + `{"right":"b"}`},
		"JSON names":        {"clientId: a", `{"client_id":"a"}`},
		"text as written":   {"names: [000123, 1.10, no, 0x1F, 2026-01-02, true, 'null', '']", `{"names":["000123","1.10","no","0x1F","2026-01-02","true","null",""]}`},
		"signs within text": {"names:\n- a != b && !c\n- '!d'\n- |-\n  !e", `{"names":["a != b && !c","!d","!e"]}`},
		"empty sections":    {"names:\nchild:\nlabels: ~\ndoc: null", `{}`},
		"scalars":           {"{on: True, big: 18446744073709551615, ratio: 1.50, data: aGk=, color: GREEN}", `{"on":true,"big":"18446744073709551615","ratio":1.5,"data":"aGk=","color":1}`},
		"presence":          {"{priority: 0, active: false, free: null}", `{"priority":0,"active":false,"free":null}`},
		"times":             {"now: 2026-03-02T15:00:00+01:00\nwait: 1.5s", `{"now":"2026-03-02T14:00:00Z","wait":"1.5s"}`},
		"maps":              {"{labels: {007: 1.0}, by_number: {3: {left: a}}}", `{"labels":{"007":"1.0"},"by_number":{"3":{"left":"a"}}}`},
		"Struct numbers":    {"free: [0, -3, 1.5, 1e+21, 9007199254740992]", `{"free":[0,-3,1.5,1e21,9007199254740992]}`},
		"Struct text":       {"free: [000123, 1.10, 1.0, 1e3, 0x1F, 1_000, .inf, 9007199254740993, 2026-01-02, no, '3']", `{"free":["000123","1.10","1.0","1e3","0x1F","1_000",".inf","9007199254740993","2026-01-02","no","3"]}`},
		"Struct others":     {"doc: {a: true, b: null, '<<': {}}", `{"doc":{"a":true,"b":null,"<<":{}}}`},
		"deepest Struct":    {"doc: " + nested(64), `{"doc":` + nested(64) + `}`},
		"aliases":           {"names: &n [&a x, *a]\nchild: {names: *n}", `{"names":["x","x"],"child":{"names":["x","x"]}}`},
		"merges":            {"children:\n- &a {clientId: a, left: a}\n- &b {left: b, on: true}\n- {<<: [*a, *b], client_id: c}", `{"children":[{"clientId":"a","left":"a"},{"left":"b","on":true},{"clientId":"c","left":"a","on":true}]}`},
		"JSON escapes":      {"\t{\n\t\"names\"\n\t:\t[\"a\\/b\", \"\\ud83d\\ude00\", \"\u2028\x7f\", \"\\\"\\\\\"]\n}", `{"names":["a/b","😀","\u2028\u007f","\"\\"]}`},
		"JSON long key":     {`{"labels":{"` + long + `":"v"}}`, `{"labels":{"` + long + `":"v"}}`},
		"JSON numbers":      {`{"free":[1.0,1.50,1E3,-0.0,9007199254740993,1e999,1e-999]}`, `{"free":[1,1.5,1000,-0.0,"9007199254740993","1e999","1e-999"]}`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newSample := samples(t)
			got, _, err := yamlproto.Decode(file("f.yaml", test.text), func() proto.Message { return newSample() })
			if err != nil {
				t.Fatal(err)
			}
			var want []proto.Message
			for line := range strings.Lines(test.want) {
				want = append(want, newSample())
				if err := protojson.Unmarshal([]byte(line), want[len(want)-1]); err != nil {
					t.Fatal(err)
				}
			}
			if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestDecodeRefusesYAML(t *testing.T) {
	t.Parallel()
	const tag = `YAML reads a leading "!" as a tag`
	testRefusals(t, "f.yaml", map[string]refusal{
		"misspelt key":        {"child:\n  conditoin: a", `2:3: unknown key "conditoin"; did you mean "condition"?`},
		"field number":        {"1: a", `1:1: unknown key "1"; the keys here are condition, client_id`},
		"repeated key":        {"on: true\non: false", `2:1: the key "on" is repeated; it is also on line 1`},
		"both stringFormats":  {"client_id: a\nclientId: b", `2:1: the key "clientId" is repeated`},
		"repeated in map":     {"labels: {a: x, 'a': y}", `1:16: the key "a" is repeated`},
		"repeated number":     {"by_number: {10: {}, 1e1: {}}", `1:21: the key "1e1" is repeated`},
		"repeated in Struct":  {"doc: {a: [{b: 1, b: 2}]}", `1:18: the key "b" is repeated`},
		"repeated in merge":   {"<<: {on: true, on: false}", `1:16: the key "on" is repeated`},
		"oneof":               {"left: ''\nright: b", `2:1: "right" cannot stand beside "left"`},
		"tag":                 {"condition: !context.blocked", "1:12: " + tag},
		"standard tag":        {"condition: !!str a", "1:12: " + tag},
		"bare tag":            {"names: [é, ! blocked]", "1:12: " + tag},
		"bare tag on key":     {"! left: a", "1:1: " + tag},
		"bare tag on list":    {"names: !\n- a", "1:8: " + tag},
		"bare tag, anchored":  {"left: &a # why\n  ! blocked\ncondition: *a", "1:7: " + tag},
		"tag as a document":   {"--- !x", "1:5: " + tag},
		"tag and more":        {"on: true\ncondition: !a && b", `2: not valid YAML: did not find expected alphabetic or numeric character; quote a value that starts with "!"`},
		"anchor":              {"condition: &x y", "1:12: YAML reads &x as an anchor"},
		"anchor alone":        {"names: &x", "1:8: YAML reads &x as an anchor"},
		"missing value":       {"condition:\non: true", `1:11: "condition" has no value`},
		"null":                {"priority: null", `1:11: "priority" is null`},
		"null time":           {"now: ~", `1:6: "now" is null`},
		"missing items":       {"names:\n-\nchildren: [~]", `2:2: an item of "names" has no value` + "\n" + `3:12: an item of "children" is null`},
		"missing entry":       {"labels: {a:b}", `1:13: an entry of "labels" has no value`},
		"missing in Struct":   {"doc:\n  Condition:", "2:13: a value is missing"},
		"text for list":       {"names: read", `1:8: "names" must be a list; write ["read"]`},
		"mapping for text":    {"names:\n- user: alice", `2:3: an item of "names" must be a single value, not a mapping; quote`},
		"list for document":   {"- a", "1:1: the document must be a mapping of keys to values, not a list"},
		"list for key":        {"doc: {[a]: b}", "1:7: a key must be a single value"},
		"text for merge":      {"<<: a", `1:5: what "<<" merges must be a mapping`},
		"yes":                 {"on: yes", `1:5: "on" must be true or false`},
		"octal":               {"priority: 010", `1:11: "priority" must be a whole number`},
		"thousands":           {"priority: 1,000", `1:11: "priority" must be a whole number`},
		"overflow":            {"priority: 2147483648", `1:11: "priority" must be a whole number`},
		"decimal comma":       {"ratio: 1,5", `1:8: "ratio" must be a number`},
		"enum":                {"color: green", `1:8: "color" cannot be "green"; did you mean "GREEN"?`},
		"enum number":         {"color: 7", `1:8: "color" cannot be "7"; the values here are NONE, GREEN`},
		"time without zone":   {"now: 2026-03-02 14:00", `1:6: "now" must be a time with its zone`},
		"too deep":            {"doc: " + nested(65), "1:326: this is nested deeper than the limit of 64 levels"},
		"alias cycle":         {"child: &a {<<: *a}", "1:16: the alias *a stands within its own anchor"},
		"alias bomb":          {bomb("[*a%d, *a%[1]d]"), "18:20: aliases expand this file beyond its limit"},
		"merge bomb":          {bomb("{<<: [*a%d, *a%[1]d]}"), "18:19: aliases expand this file beyond its limit"},
		"star":                {"on: true\nnames: [*]", `2: not valid YAML: did not find expected alphabetic or numeric character; quote a value that starts with "*"`},
		"unknown alias":       {"on: true\nleft: *all\nbig: 1", "2: not valid YAML: unknown anchor 'all' referenced; quote"},
		"first line":          {"left: a: b\non: true", "1: not valid YAML: mapping values are not allowed"},
		"indentation":         {"children:\n" + strings.Repeat("  - left: a\n", 90) + "   right: b\n" + strings.Repeat("# c\n", 300) + "on: true", "92: not valid YAML: did not find expected '-' indicator; check the indentation"},
		"tab":                 {"child:\n  left: a\n\ton: true", "3: not valid YAML: found a tab character that violates indentation; indent with plain spaces"},
		"open quote":          {"left: 'a\non: true\n", "1: not valid YAML: a quote that opens here is never closed"},
		"open bracket":        {"on: true\nnames: [a, b\nleft: c\n", "2: not valid YAML: did not find expected ',' or ']'; close"},
		"broken later":        {"on: true\n---\nnames: [", "3: not valid YAML"},
		"joined items":        {"names:\n- a\n  - b\n- c - d", `2:3: YAML reads these lines as the one item "a - b"`},
		"no-break at end":     {"names: [a\u00a0, b\u00a0c]", `1:9: "a\u00a0" has a no-break`},
		"no-break indent":     {"doc:\n  a: b\n  \u00a0c: d", `3:3: "\u00a0c" has a no-break`},
		"no-break after key":  {"left:\u00a0a\non: true", "1: not valid YAML: mapping values are not allowed in this context; put a plain space"},
		"Markdown":            {"```yaml\non: true\n```", "1: not valid YAML: found character that cannot start any token; remove the Markdown fence"},
		"hidden line break":   {"# note\u2028on: true", "1:7: the character U+2028 cannot stand in YAML"},
		"errors in documents": {"on: 1\n---\non: 2", `1:5: "on" must` + "\n" + `3:5: "on" must`},
	})
}

func TestDecodeRefusesJSON(t *testing.T) {
	t.Parallel()
	testRefusals(t, "f.json", map[string]refusal{
		"repeated key":   {"{\"doc\": {\"é\": 1,\n\t\"\\u00e9\": 2}}", `2:2: the key "é" is repeated`},
		"column":         {`{"left": "é", "x": 1}`, `1:15: unknown key "x"`},
		"null":           {`{"condition": null}`, `1:15: "condition" is null`},
		"comment":        {"{\"doc\": {\"a\": 1 // one\n}}", "1:17: not valid JSON: it has no comments"},
		"trailing comma": {"{\"on\": true,\n}", "2:1: not valid JSON: remove the comma"},
		"second value":   {"{}\n{}", "2:1: not valid JSON: invalid character '{' after top-level value"},
		"curly quote":    {"{“on”: true}", "1:2: not valid JSON: the character U+201C"},
		"cut short":      {`{"on": true`, "1:11: not valid JSON: the file ends too early"},
		"empty":          {"", "1:1: not valid JSON: the file is empty"},
		"half a pair":    {`{"left": "\ud83d"}`, `1:10: a \u escape here is damaged`},
	})
}

// refusal wants a line for each problem, with the start of what follows the file's name.
type refusal struct{ text, want string }

func testRefusals(t *testing.T, fileName string, tests map[string]refusal) {
	t.Helper()
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			messages, _, err := yamlproto.Decode(file(fileName, test.text), samples(t))
			got, ok := errors.AsType[*source.Error](err)
			want := strings.Split(test.want, "\n")
			if !ok || messages != nil || len(got.Problems) != len(want) {
				t.Fatalf("got %v, %v; want %s", messages, err, test.want)
			}
			for i, problem := range got.Problems {
				if !strings.HasPrefix(problem.String(), fileName+":"+want[i]) {
					t.Errorf("got %s; want %s", problem, want[i])
				}
			}
		})
	}
}

// bomb doubles a value 80 times.
func bomb(double string) string {
	var text strings.Builder
	text.WriteString("doc:\n  a0: &a0 {k: v}\n")
	for i := range 80 {
		fmt.Fprintf(&text, "  a%d: &a%[1]d %s\n", i+1, fmt.Sprintf(double, i))
	}
	return text.String()
}

func anyData(depth int) *rapid.Generator[any] {
	text := rapid.OneOf(rapid.StringMatching(`[a-c0-9 !&*:#"'\\.é😀-]{0,6}`), rapid.SampledFrom([]string{"null", "true", "1.0"}))
	choices := []*rapid.Generator[any]{text.AsAny(), rapid.Bool().AsAny(), rapid.Int32().AsAny(), rapid.Just[any](nil)}
	if depth > 0 {
		inner := anyData(depth - 1)
		choices = append(choices, rapid.SliceOfN(inner, 0, 4).AsAny(), rapid.MapOfN(text, inner, 0, 4).AsAny())
	}
	return rapid.OneOf(choices...)
}

func TestDecodeReadsWhatLibrariesWrite(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		data := map[string]any{"data": anyData(3).Draw(t, "data")}
		want, err := structpb.NewStruct(data)
		if err != nil {
			t.Fatal(err)
		}
		for name, marshal := range map[string]func(any) ([]byte, error){"f.json": json.Marshal, "f.yaml": yaml.Marshal} {
			text, err := marshal(data)
			if err != nil {
				t.Fatal(err)
			}
			got, _, err := yamlproto.Decode(file(name, string(text)), func() *structpb.Struct { return new(structpb.Struct) })
			if err != nil || len(got) != 1 || !proto.Equal(got[0], want) {
				t.Fatalf("%s gave %v, %v", text, got, err)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"children:\n- &a {left: a}\n- {<<: *a, doc: {b: [1, ! c]}}", `{"labels": {"a": "\u00e9"}, "free": [1.0]}`, "names: ['a\n---\n\t"} {
		f.Add(seed)
	}
	newSample := samples(f)
	f.Fuzz(func(t *testing.T, text string) {
		for _, name := range []string{"f.yaml", "f.json"} {
			var problems source.Problems
			_, _, err := yamlproto.Decode(file(name, text), newSample)
			problems.AddError(err)
			for _, problem := range problems {
				if problem.File != name || problem.Line < 1 {
					t.Errorf("a problem has no place: %s", problem)
				}
			}
		}
	})
}

func BenchmarkDecodeIsLinear(b *testing.B) {
	newSample := samples(b)
	for name, shape := range map[string][3]string{
		"YAML":         {"children:\n", "- {left: 'a != %d', names: [b, c]}\n", ""},
		"JSON line":    {`{"labels":{`, `"é%d":"v",`, `"z":"v"}}`},
		"all errors":   {"{", "key%d: ! a, ", "}"},
		"syntax error": {"names:\n", "  - n%d\n", " left: a\n"},
	} {
		decode := func(count int) func() {
			var text strings.Builder
			for i := range count {
				fmt.Fprintf(&text, shape[1], i)
			}
			input := file("f.yaml", shape[0]+text.String()+shape[2])
			return func() { _, _, _ = yamlproto.Decode(input, newSample) }
		}
		b.Run(name, func(b *testing.B) {
			testkit.AtMost(b, "cost-per-item-at-10x", testkit.Ratio(decode(20_000), decode(2_000))/10, 3)
		})
	}
}
