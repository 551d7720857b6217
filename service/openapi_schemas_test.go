package service_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"
)

// Real replies leave many fields out, so this sets every one, and each member of a oneof in turn.
func TestOpenAPIDescribesEveryFieldAsProtobufWritesIt(t *testing.T) {
	t.Parallel()
	for path, item := range closedOpenAPI(t).Paths.Map() {
		method := methodAt(path)
		if method == nil {
			continue
		}
		for descriptor, content := range map[protoreflect.MessageDescriptor]openapi3.Content{
			method.Input(): item.Post.RequestBody.Value.Content, method.Output(): item.Post.Responses.Status(http.StatusOK).Value.Content,
		} {
			for turn := range 8 {
				text, err := protojson.Marshal(filler{t, turn, map[protoreflect.FullName]bool{}}.message(descriptor))
				if err != nil {
					t.Fatal(err)
				}
				if err := checkJSON(t, content.Get("application/json").Schema, string(text)); err != nil {
					t.Fatalf("%s: %.1000v", descriptor.FullName(), err)
				}
			}
		}
	}
}

func TestOpenAPIRefusesWhatProtobufDoesNotWrite(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ schema, good, bad string }{
		{"postern.v1.DecideResponse", `{"revision": "1"}`, `{"revision": 1}`},
		{"postern.v1.DecideResponse", `{"guardDigest": ""}`, `{"guard_digest": ""}`},
		{"postern.v1.DecideResponse.Decision", `{"effect": "EFFECT_ALLOW"}`, `{"effect": "ALLOW"}`},
		{"postern.v1.QuerySubject", `{"userName": "a"}`, `{"userName": "a", "clientId": "b"}`},
		{"postern.v1.QuerySubject", `{"claims": {"a": [null]}}`, `{}`},
		{"postern.v1.GetCapabilitiesRequest", `{"account": "a"}`, `{}`},
	} {
		schema := closedOpenAPI(t).Components.Schemas[test.schema]
		if err := checkJSON(t, schema, test.good); err != nil {
			t.Errorf("%s refuses %s: %v", test.schema, test.good, err)
		}
		if checkJSON(t, schema, test.bad) == nil {
			t.Errorf("%s takes %s", test.schema, test.bad)
		}
	}
}

func checkJSON(t *testing.T, schema *openapi3.SchemaRef, text string) error {
	t.Helper()
	var value any
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return schema.Value.VisitJSON(value)
}

// filler makes messages that have every field set.
type filler struct {
	t *testing.T
	// turn picks the member of each oneof, and the value of each enum.
	turn int
	// open holds the messages that are being filled, since one may contain itself.
	open map[protoreflect.FullName]bool
}

func (f filler) message(descriptor protoreflect.MessageDescriptor) proto.Message {
	anything, _ := structpb.NewStruct(map[string]any{"list": []any{nil, 1.5, "text", true}, "null": nil})
	switch descriptor.FullName() {
	case "google.protobuf.Struct":
		return anything
	case "google.protobuf.Value":
		return anything.GetFields()[[]string{"list", "null"}[f.turn%2]]
	case "google.protobuf.Any":
		packed, err := anypb.New(anything)
		if err != nil {
			f.t.Fatal(err)
		}
		return packed
	}
	message := dynamicpb.NewMessage(descriptor)
	if f.open[descriptor.FullName()] {
		return message
	}
	f.open[descriptor.FullName()] = true
	defer delete(f.open, descriptor.FullName())
	for i := range descriptor.Fields().Len() {
		field := descriptor.Fields().Get(i)
		switch oneof := field.ContainingOneof(); {
		case oneof != nil && oneof.Fields().Get(f.turn%oneof.Fields().Len()) != field:
		case field.IsMap():
			message.Mutable(field).Map().Set(f.value(field.MapKey()).MapKey(), f.value(field.MapValue()))
		case field.IsList():
			message.Mutable(field).List().Append(f.value(field))
		default:
			message.Set(field, f.value(field))
		}
	}
	return message
}

func (f filler) value(field protoreflect.FieldDescriptor) protoreflect.Value {
	switch field.Kind() {
	case protoreflect.MessageKind:
		return protoreflect.ValueOf(f.message(field.Message()).ProtoReflect())
	case protoreflect.EnumKind:
		values := field.Enum().Values() // The first would be left out.
		return protoreflect.ValueOf(values.Get(values.Len() - 1 - f.turn%max(values.Len()-1, 1)).Number())
	default:
		return protoreflect.ValueOf(scalars[field.Kind()])
	}
}

var scalars = map[protoreflect.Kind]any{
	protoreflect.BoolKind: true, protoreflect.StringKind: "text", protoreflect.BytesKind: []byte{0xfb, 0xff},
	protoreflect.Int32Kind: int32(7), protoreflect.Uint32Kind: uint32(1<<32 - 1), protoreflect.Int64Kind: int64(1 << 32),
	protoreflect.Uint64Kind: uint64(1<<64 - 1), protoreflect.DoubleKind: 1.5, protoreflect.FloatKind: float32(1.5),
}
