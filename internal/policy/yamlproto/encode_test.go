package yamlproto_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

var awkwardTexts = []string{
	"", " ", "000123", "no", "No", "y", "null", "NULL", "~", "true", "!x", "&a", "*a", "1", "-0", "1.0", "1e3", "0x1F", ".5", ".inf", ".NaN", "<<", "=",
	"2026-01-02", "12:30", "a: b", "a:", "a #b", "a,b", "a?", "? a", "- a", "a - b", "---", "...", "[a]", "{}", "|", ">", "%a", "@a", "`a", "'", `"`, `\`, `\ufffd`,
	"a\n", "\na", "a\n---\nb", "\r\n", "\t", "\x00", "\x1b", "\x7f", "\u0085", "\u00a0", "a:\u00a0b", "\u2028", "\u3000", "\ufeff", "\ufffd", "\uffff", "😀", "\U000e0001", "é",
	strings.Repeat("k", 1000), strings.Repeat("k", 1030), strings.Repeat("\n", 600), strings.Repeat("long words ", 200) + "end",
}

func TestEncodeIsReadable(t *testing.T) {
	t.Parallel()
	const want = `client_id: user:alice
names: [read, "007", "no", two words]
big: "18446744073709551615"
color: GREEN
child: {}
children:
  - names:
      - https://example.com/attr/team/value/platform
      - https://example.com/attr/team/value/support
    left: .team
  - priority: 0
labels:
  a: 0b6f3c1e-5a52-4c0e-9d3b-7e1f2a4c6d80
  b: "one\ntwo"
doc:
  empty: []
  nested:
    - [1, 1.5, true, null]
    - - a: {}
now: "2026-03-02T14:00:00Z"
`
	newSample := samples(t)
	messages, _, err := yamlproto.Decode(file("f.yaml", want), newSample)
	if err != nil {
		t.Fatal(err)
	}
	got, err := yamlproto.Encode(messages[0])
	if diff := cmp.Diff(want, string(got)); err != nil || diff != "" {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
}

// roundTrip sends text through each kind of place that takes some, and free through a Struct.
func roundTrip(t rapid.TB, blank proto.Message, text string, free any) {
	t.Helper()
	data, err := json.Marshal(map[string]any{
		"condition": text, "names": []string{text, text}, "labels": map[string]string{text: text}, "data": []byte(text),
		"children": []any{map[string]any{"left": text, "doc": map[string]any{text: []any{text, map[string]any{text: free}}}}}, "free": free,
	})
	message := proto.Clone(blank)
	if err != nil || protojson.Unmarshal(data, message) != nil {
		t.Fatalf("%s is no sample: %v", data, err)
	}
	for name, encode := range map[string]func(proto.Message) ([]byte, error){"f.yaml": yamlproto.Encode, "f.json": yamlproto.EncodeJSON} {
		encoded, err := encode(message)
		if name == "f.json" && strings.Contains(string(data), "\ufffd") {
			if err == nil {
				t.Fatalf("JSON that cannot be read back was written:\n%s", encoded)
			}
			continue
		}
		got, _, decodeErr := yamlproto.Decode(file(name, string(encoded)), func() proto.Message { return proto.Clone(blank) })
		if err != nil || decodeErr != nil || len(got) != 1 {
			t.Fatalf("%v, %v in:\n%s", err, decodeErr, encoded)
		}
		if !proto.Equal(message, got[0]) {
			t.Fatalf("%s(-want +got):\n%s", encoded, cmp.Diff(message, got[0], protocmp.Transform()))
		}
	}
}

func TestAwkwardTextStaysText(t *testing.T) {
	t.Parallel()
	blank := samples(t)()
	for _, text := range awkwardTexts {
		roundTrip(t, blank, text, text)

		// Other programs read exports too.
		encoded, err := yamlproto.Encode(structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{structpb.NewStringValue(text)}}))
		var got []any
		if err != nil || yaml.Unmarshal(encoded, &got) != nil || len(got) != 1 || got[0] != text {
			t.Errorf("the YAML library reads %s as %#v: %v", encoded, got, err)
		}
	}
}

func TestEncodeRoundTrips(t *testing.T) {
	t.Parallel()
	piece := rapid.OneOf(rapid.SampledFrom(awkwardTexts), rapid.String(), rapid.StringMatching(`[aeny01 :./@+=_-]{1,6}`))
	text := rapid.Map(rapid.SliceOfN(piece, 1, 3), func(pieces []string) string { return strings.Join(pieces, "") })
	number := rapid.OneOf(rapid.Float64(), rapid.SampledFrom([]float64{math.Copysign(0, -1), 1e21, 1e20, 1e-6, 1e-7, 1 << 53, math.MaxFloat64, 5e-324}))
	free := rapid.OneOf(text.AsAny(), number.AsAny(), rapid.Bool().AsAny(), rapid.Just[any](nil))
	for range 3 {
		free = rapid.OneOf(free, rapid.SliceOfN(free, 0, 4).AsAny(), rapid.MapOfN(text, free, 0, 3).AsAny())
	}
	blank := samples(t)()
	rapid.Check(t, func(t *rapid.T) {
		roundTrip(t, blank, text.Draw(t, "text"), []any{free.Draw(t, "free"), number.Draw(t, "number")})
	})
}

func TestEncodeRefusesWhatNoFileHolds(t *testing.T) {
	t.Parallel()
	for _, value := range []*structpb.Value{structpb.NewNumberValue(math.NaN()), structpb.NewStringValue("\xff"), {}} {
		if got, err := yamlproto.Encode(value); err == nil {
			t.Errorf("%v is written as %s", value, got)
		}
	}
}
