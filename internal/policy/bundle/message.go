package bundle

import (
	"errors"
	"fmt"
	"math"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"
)

// maxNesting is the limit for files. It applies to messages too, so that an export can be read back.
const maxNesting = 64

// CheckKnown checks a message that came in binary as strictly as a file: it
// refuses unknown fields, and values that no file could hold.
func CheckKnown(message proto.Message) error { return checkKnown(message.ProtoReflect(), 0) }

func checkKnown(message protoreflect.Message, nesting int) (err error) {
	if len(message.GetUnknown()) > 0 {
		return fmt.Errorf("a %s has a field that this release does not know", message.Descriptor().FullName())
	}
	switch known := message.Interface().(type) {
	case *structpb.Struct, *structpb.ListValue:
		nesting++
		if nesting > maxNesting {
			return fmt.Errorf("nesting is past the limit of %d levels", maxNesting)
		}
	case *structpb.Value:
		if number := known.GetNumberValue(); known.GetKind() == nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return errors.New("a value is not JSON: it is unset, or not a finite number")
		}
	}
	visit := func(value protoreflect.Value) bool {
		err = checkKnown(value.Message(), nesting)
		return err == nil
	}
	message.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.IsMap():
			if field.MapValue().Message() != nil {
				value.Map().Range(func(_ protoreflect.MapKey, entry protoreflect.Value) bool { return visit(entry) })
			}
		case field.Message() == nil:
		case field.IsList():
			for i := 0; i < value.List().Len() && err == nil; i++ {
				visit(value.List().Get(i))
			}
		default:
			visit(value)
		}
		return err == nil
	})
	return err
}
