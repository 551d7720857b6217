package yamlproto_test

import (
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	_ "google.golang.org/protobuf/types/known/durationpb"

	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// sampleFile describes a message with a field of every sort.
const sampleFile = `
name: "sample.proto" syntax: "proto3"
dependency: ["google/protobuf/struct.proto", "google/protobuf/timestamp.proto", "google/protobuf/duration.proto", "google/protobuf/wrappers.proto"]
enum_type {name: "Color" value {name: "NONE" number: 0} value {name: "GREEN" number: 1}}
message_type {
  name: "Sample"
  field {number: 1 name: "condition" type: TYPE_STRING}
  field {number: 2 name: "client_id" type: TYPE_STRING}
  field {number: 3 name: "names" type: TYPE_STRING label: LABEL_REPEATED}
  field {number: 4 name: "on" type: TYPE_BOOL}
  field {number: 5 name: "big" type: TYPE_UINT64}
  field {number: 6 name: "ratio" type: TYPE_DOUBLE}
  field {number: 7 name: "data" type: TYPE_BYTES}
  field {number: 8 name: "color" type_name: ".Color"}
  field {number: 9 name: "child" type_name: ".Sample"}
  field {number: 10 name: "children" type_name: ".Sample" label: LABEL_REPEATED}
  field {number: 11 name: "labels" type_name: ".Sample.LabelsEntry" label: LABEL_REPEATED}
  field {number: 12 name: "by_number" type_name: ".Sample.ByNumberEntry" label: LABEL_REPEATED}
  field {number: 13 name: "doc" type_name: ".google.protobuf.Struct"}
  field {number: 14 name: "free" type_name: ".google.protobuf.Value"}
  field {number: 15 name: "now" type_name: ".google.protobuf.Timestamp"}
  field {number: 16 name: "wait" type_name: ".google.protobuf.Duration"}
  field {number: 17 name: "active" type_name: ".google.protobuf.BoolValue"}
  field {number: 18 name: "left" type: TYPE_STRING oneof_index: 0}
  field {number: 19 name: "right" type: TYPE_STRING oneof_index: 0}
  field {number: 20 name: "priority" type: TYPE_INT32 oneof_index: 1 proto3_optional: true}
  oneof_decl {name: "side"}
  oneof_decl {name: "_priority"}
  nested_type {
    name: "LabelsEntry" options {map_entry: true}
    field {number: 1 name: "key" type: TYPE_STRING}
    field {number: 2 name: "value" type: TYPE_STRING}
  }
  nested_type {
    name: "ByNumberEntry" options {map_entry: true}
    field {number: 1 name: "key" type: TYPE_INT32}
    field {number: 2 name: "value" type_name: ".Sample"}
  }
}`

// samples returns a function that makes empty sample messages.
func samples(tb testing.TB) func() *dynamicpb.Message {
	tb.Helper()
	var description descriptorpb.FileDescriptorProto
	if err := prototext.Unmarshal([]byte(sampleFile), &description); err != nil {
		tb.Fatal(err)
	}
	file, err := protodesc.NewFile(&description, protoregistry.GlobalFiles)
	if err != nil {
		tb.Fatal(err)
	}
	return func() *dynamicpb.Message { return dynamicpb.NewMessage(file.Messages().Get(0)) }
}
