package identity

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/structpb"
)

// From firstInexactInteger on, a float64 stands for more than one integer.
const firstInexactInteger = 1 << 53

var errNotObject = errors.New("not a JSON object")

// decodeObject reads a JSON object more strictly than the usual decoders:
// encoding/json keeps the last of two members with one name and replaces bad
// UTF-8, and protojson rounds long integers.
func decodeObject(data []byte, maxDepth int) (*structpb.Struct, error) {
	if !utf8.Valid(data) {
		return nil, errors.New("not UTF-8")
	}
	decoder := jsonDecoder{json.NewDecoder(bytes.NewReader(data)), maxDepth}
	decoder.tokens.UseNumber()
	value, err := decoder.value(1)
	if err != nil {
		return nil, err
	}
	if _, err := decoder.tokens.Token(); !errors.Is(err, io.EOF) || value.GetStructValue() == nil {
		return nil, errNotObject
	}
	return value.GetStructValue(), nil
}

type jsonDecoder struct {
	tokens   *json.Decoder
	maxDepth int
}

func (d jsonDecoder) value(depth int) (*structpb.Value, error) {
	token, err := d.tokens.Token()
	if err != nil {
		return nil, errNotObject
	}
	switch token := token.(type) {
	case string:
		return structpb.NewStringValue(token), nil
	case bool:
		return structpb.NewBoolValue(token), nil
	case json.Number:
		return numberValue(token)
	case json.Delim:
		if depth > d.maxDepth {
			return nil, tooDeep(d.maxDepth)
		}
		if token == '{' {
			return d.object(depth)
		}
		return d.list(depth)
	default:
		return structpb.NewNullValue(), nil
	}
}

func (d jsonDecoder) object(depth int) (*structpb.Value, error) {
	fields := map[string]*structpb.Value{}
	for d.tokens.More() {
		token, err := d.tokens.Token()
		name, ok := token.(string)
		if err != nil || !ok {
			return nil, errNotObject
		}
		if fields[name] != nil {
			return nil, fmt.Errorf("the name %s appears twice", quote(name))
		}
		fields[name], err = d.value(depth + 1)
		if err != nil {
			return nil, err
		}
	}
	return structpb.NewStructValue(&structpb.Struct{Fields: fields}), d.end()
}

func (d jsonDecoder) list(depth int) (*structpb.Value, error) {
	var values []*structpb.Value
	for d.tokens.More() {
		value, err := d.value(depth + 1)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return structpb.NewListValue(&structpb.ListValue{Values: values}), d.end()
}

// end reads a closing bracket, which the decoder matches with the opening one.
func (d jsonDecoder) end() error {
	if _, err := d.tokens.Token(); err != nil {
		return errNotObject
	}
	return nil
}

func numberValue(text json.Number) (*structpb.Value, error) {
	number, err := text.Float64()
	if math.Abs(number) >= firstInexactInteger && !strings.ContainsAny(text.String(), ".eE") {
		return structpb.NewStringValue(text.String()), nil
	}
	if err != nil {
		return nil, fmt.Errorf("the number %s is out of range", quote(text.String()))
	}
	return structpb.NewNumberValue(number), nil
}

func tooDeep(limit int) error {
	return fmt.Errorf("%w levels of nesting: the limit is %d", ErrTooMany, limit)
}

// nestsWithin reports whether the value has at most that many levels of objects and lists.
func nestsWithin(value *structpb.Value, levels int) bool {
	for _, member := range value.GetStructValue().GetFields() {
		if levels == 0 || !nestsWithin(member, levels-1) {
			return false
		}
	}
	for _, item := range value.GetListValue().GetValues() {
		if levels == 0 || !nestsWithin(item, levels-1) {
			return false
		}
	}
	return levels > 0 || (value.GetStructValue() == nil && value.GetListValue() == nil)
}

// lookup finds a claim by its name or dotted path, and returns nil for a null.
// Names may hold dots themselves, so longer names are tried first at each level.
func lookup(claims *structpb.Struct, path string) *structpb.Value {
	fields := claims.GetFields()
	if value := fields[path]; !isNull(value) {
		return value
	}
	for dot := strings.LastIndexByte(path, '.'); dot >= 0; dot = strings.LastIndexByte(path[:dot], '.') {
		if inner := fields[path[:dot]].GetStructValue(); inner != nil {
			if value := lookup(inner, path[dot+1:]); value != nil {
				return value
			}
		}
	}
	return nil
}

// text returns a member that is a string, or else "".
func text(object *structpb.Struct, name string) string {
	return object.GetFields()[name].GetStringValue()
}

// items reads a lone value as a list of one.
func items(value *structpb.Value) []*structpb.Value {
	if value.GetListValue() == nil && !isNull(value) {
		return []*structpb.Value{value}
	}
	return value.GetListValue().GetValues()
}

func isNull(value *structpb.Value) bool {
	_, null := value.GetKind().(*structpb.Value_NullValue)
	return null || value.GetKind() == nil
}

// isTrue also accepts the string "true", which some providers send.
func isTrue(value *structpb.Value) bool {
	return value.GetBoolValue() || value.GetStringValue() == "true"
}
