package client

import (
	"bytes"
	"encoding/json"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"
)

// structOf returns nil for an empty map. It goes through JSON, since
// [structpb.NewStruct] refuses such common values as a []string or a time.
func structOf(fields map[string]any) (*structpb.Struct, error) {
	if len(fields) == 0 {
		return nil, nil //nolint:nilnil // An absent message is nil.
	}
	text, err := json.Marshal(fields)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var decoded map[string]any
	if err := decoder.Decode(&decoded); err != nil {
		return nil, err
	}
	keepLargeIntegers(decoded)
	return structpb.NewStruct(decoded)
}

// keepLargeIntegers turns those that a float64 cannot tell from their neighbours
// into strings of their digits, as the verifier does with a token's claims.
func keepLargeIntegers(value any) any {
	switch value := value.(type) {
	case map[string]any:
		for key, field := range value {
			value[key] = keepLargeIntegers(field)
		}
	case []any:
		for i, element := range value {
			value[i] = keepLargeIntegers(element)
		}
	case json.Number:
		if number, _ := value.Float64(); max(number, -number) >= 1<<53 && !strings.ContainsAny(string(value), ".eE") {
			return string(value)
		}
	}
	return value
}
