package edit

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// Parse reads FIELD=VALUE, where the value is the whole field or, with isItem, an item
// of it. Where that is text, the value is taken as it is, and otherwise as YAML.
func Parse(kind *catalog.Kind, text string, isItem bool) (*posternv1.Edit_FieldValue, error) {
	_, rest, err := scanPath(text)
	if err != nil {
		return nil, err
	}
	// An empty value is most often an unset shell variable.
	if len(rest) <= len("=") {
		return nil, errors.New("it has no value; write FIELD=VALUE, or clear the field")
	}
	field, value := text[:len(text)-len(rest)], rest[len("="):]
	found, err := resolve(kind.New().ProtoReflect(), field, invent)
	if err != nil {
		return nil, err
	}
	isMany := found.key == "" && (found.field.IsList() || found.field.IsMap())
	if found.element().Kind() == protoreflect.StringKind && (isItem || !isMany) {
		return &posternv1.Edit_FieldValue{Field: field, Value: structpb.NewStringValue(value)}, nil
	}
	parsed := new(structpb.Value)
	return &posternv1.Edit_FieldValue{Field: field, Value: parsed}, decodeInto(parsed, "value.yaml", []byte(value))
}

// decode reads a value as strictly as a file's. It is that of the whole field, or with isElement one of its items or entries.
func (t target) decode(value *structpb.Value, isElement bool) (protoreflect.Value, error) {
	_, isNull := value.GetKind().(*structpb.Value_NullValue)
	switch {
	case value.GetKind() == nil, isNull:
		return protoreflect.Value{}, errors.New("it has no value; give one, or clear the field")
	case t.isFreeForm() && (isElement || t.field.Cardinality() != protoreflect.Repeated):
		return protoreflect.ValueOfMessage(proto.CloneOf(value).ProtoReflect()), nil
	case isElement && t.field.IsMap():
		value = mapping(t.key, value)
	case isElement:
		value = structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{value}})
	}
	data, err := protojson.Marshal(mapping(string(t.field.Name()), value))
	if err != nil {
		return protoreflect.Value{}, err
	}
	holder := t.message.New()
	if err := decodeInto(holder.Interface(), "value.json", data); err != nil {
		return protoreflect.Value{}, err
	}
	switch {
	case isElement && t.field.IsMap():
		return holder.Get(t.field).Map().Get(t.mapKey()), nil
	case isElement:
		return holder.Get(t.field).List().Get(0), nil
	case t.field.Cardinality() == protoreflect.Repeated:
		return holder.Mutable(t.field), nil
	default:
		return holder.Get(t.field), nil
	}
}

func mapping(key string, value *structpb.Value) *structpb.Value {
	return structpb.NewStructValue(&structpb.Struct{Fields: map[string]*structpb.Value{key: value}})
}

// decodeInto returns the first problem without its position, as the user wrote no file.
func decodeInto(message proto.Message, name string, data []byte) error {
	documents, _, err := yamlproto.Decode(source.File{Name: name, Data: data}, func() proto.Message { return message })
	if refusal, ok := errors.AsType[*source.Error](err); ok && len(refusal.Problems) > 0 {
		return errors.New(refusal.Problems[0].Message)
	}
	if err == nil && len(documents) != 1 {
		return fmt.Errorf("YAML reads %d values there; quote it, or clear the field", len(documents))
	}
	return err
}

// identity is the same for two items that differ at most in the metadata that a store fills in.
func identity(item protoreflect.Value) string {
	message, ok := item.Interface().(protoreflect.Message)
	if !ok {
		return item.String()
	}
	bare := proto.Clone(message.Interface())
	clearMetadata(bare.ProtoReflect())
	encoded, _ := proto.MarshalOptions{Deterministic: true}.Marshal(bare) // It was decoded, so its text is UTF-8.
	return string(encoded)
}

func clearMetadata(message protoreflect.Message) {
	message.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.Name() == "metadata":
			message.Clear(field)
		case field.IsList() && field.Message() != nil:
			for i := range value.List().Len() {
				clearMetadata(value.List().Get(i).Message())
			}
		}
		return true
	})
}
