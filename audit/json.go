package audit

import (
	"encoding/json"
	"log/slog"
	"strconv"
	"sync"
	"time"
)

// encoder writes JSON lines. It exists because a record is written for every
// call, and a general encoder would cost more than the decision.
type encoder struct {
	layout layout
	lines  []byte
}

var encoders = sync.Pool{New: func() any { return new(encoder) }}

// encode passes the records, as JSON lines, to use, which must not keep them.
func encode(records []Record, use func(lines []byte) error) error {
	enc, _ := encoders.Get().(*encoder)
	defer func() {
		enc.lines = reusable(enc.lines)
		encoders.Put(enc)
	}()
	enc.layout.spelled = nil
	for i := range records {
		enc.lines = append(enc.lines, `{"level":"info","msg":"`+message+`"`...)
		for _, field := range enc.layout.of(&records[i]) {
			enc.lines = append(append(append(enc.lines, `,"`...), field.Key...), `":`...)
			enc.lines = appendValue(enc.lines, field.Value)
		}
		enc.lines = append(enc.lines, "}\n"...)
	}
	return use(enc.lines)
}

// reusable empties a buffer, and lets go of one that a huge call has grown.
func reusable(buffer []byte) []byte {
	if cap(buffer) > 2*maxPendingBytes {
		return nil
	}
	return buffer[:0]
}

func appendValue(out []byte, value slog.Value) []byte {
	switch value.Kind() {
	case slog.KindString:
		return appendString(out, value.String())
	case slog.KindUint64:
		return strconv.AppendUint(out, value.Uint64(), 10)
	case slog.KindTime:
		return append(value.Time().AppendFormat(append(out, '"'), time.RFC3339Nano), '"')
	default:
	}
	switch value := value.Any().(type) {
	case []string:
		out = append(out, '[')
		for i, text := range value {
			out = appendString(appendComma(out, i), text)
		}
		return append(out, ']')
	case *dimensionList:
		out = append(out, '{')
		for i, dimension := range *value {
			out = append(appendString(appendComma(out, i), dimension.key), ':')
			out = appendString(out, dimension.value)
		}
		return append(out, '}')
	default:
		return appendJSON(out, value)
	}
}

func appendComma(out []byte, index int) []byte {
	if index > 0 {
		return append(out, ',')
	}
	return out
}

// appendString copies plain ASCII and leaves all escaping to the library.
func appendString(out []byte, text string) []byte {
	for i := range len(text) {
		if char := text[i]; char < ' ' || char > '~' || char == '"' || char == '\\' {
			return appendJSON(out, text)
		}
	}
	return append(append(append(out, '"'), text...), '"')
}

func appendJSON[T any](out []byte, value T) []byte {
	encoded, _ := json.Marshal(value) //nolint:errchkjson // text, booleans and subjects always encode
	return append(out, encoded...)
}
