package yamlproto_test

import (
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// FuzzRoundTrip checks that whatever is read is written in a form that reads the same.
func FuzzRoundTrip(f *testing.F) {
	f.Add("children:\n- &a {left: a, names: [no, '1', \"\\t\"]}\n- {<<: *a, doc: {b: [1, 1.0, ~, {'<<': []}]}}")
	f.Add("condition: |\n  a: b\n  # c\nbig: 1e3\nratio: -0\ndata: YQ==\ncolor: 1\nby_number: {-1: {on: True}}\n---\nfree: null")
	f.Add(`{"now": "2026-03-02T14:00:00+01:00", "wait": "1.5s", "active": false, "labels": {"": "\u2028"}, "free": [-0, 1e21, 1e-7]}`)
	newSample := samples(f)
	f.Fuzz(func(t *testing.T, text string) {
		messages, _, _ := yamlproto.Decode(file("f.yaml", text), newSample)
		for _, message := range messages {
			for name, encode := range map[string]func(proto.Message) ([]byte, error){"f.yaml": yamlproto.Encode, "f.json": yamlproto.EncodeJSON} {
				written, err := encode(message)
				if err != nil && strings.Contains(err.Error(), "U+FFFD") {
					continue
				} else if err != nil {
					t.Fatalf("%v cannot be written: %v", message, err)
				}
				again, _, err := yamlproto.Decode(file(name, string(written)), newSample)
				if err != nil || len(again) != 1 || !proto.Equal(message, again[0]) {
					t.Fatalf("%v is written as\n%s\nwhich reads as %v, %v", message, written, again, err)
				}
			}
		}
	})
}

// FuzzJSON checks the JSON reader against encoding/json.
func FuzzJSON(f *testing.F) {
	f.Add(`{"a": [1, -0.5e+3, 12345678901234567890, true, null, "\ud83d\ude00\/"], "<<": {"": {}}}`)
	f.Add("\t{\"a\"\r\n:\"\\\\\",\"b\":[[],{}],\"a\":1}")
	f.Add(`{"a": 1e999, "b": "null", "c": 1,}`)
	f.Fuzz(func(t *testing.T, text string) {
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\x00\uFEFF") {
			return // It is in another encoding.
		}
		messages, _, err := yamlproto.Decode(file("f.json", text), func() *structpb.Struct { return new(structpb.Struct) })
		if err != nil || len(messages) == 0 {
			return
		}
		var want any
		library := json.NewDecoder(strings.NewReader(text))
		library.UseNumber()
		if !json.Valid([]byte(text)) || library.Decode(&want) != nil || !matchesJSON(structpb.NewStructValue(messages[0]), want) {
			t.Fatalf("got %v, want %v", messages[0], want)
		}
	})
}

// matchesJSON lets a number be kept as its text.
func matchesJSON(got *structpb.Value, want any) bool {
	switch want := want.(type) {
	case json.Number:
		number, err := strconv.ParseFloat(want.String(), 64)
		return got.GetStringValue() == want.String() || err == nil && got.AsInterface() == number
	case map[string]any:
		fields := got.GetStructValue().GetFields()
		for name, member := range want {
			if fields[name] == nil || !matchesJSON(fields[name], member) {
				return false
			}
		}
		return got.GetStructValue() != nil && len(fields) == len(want)
	case []any:
		items := got.GetListValue().GetValues()
		for i, item := range want {
			if i >= len(items) || !matchesJSON(items[i], item) {
				return false
			}
		}
		return got.GetListValue() != nil && len(items) == len(want)
	default:
		return got.AsInterface() == want
	}
}
