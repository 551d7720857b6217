package audit

import (
	"encoding/json"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"
)

// encoder writes JSON lines. It exists because a record is written for every
// call, and a general encoder would cost more than the decision.
type encoder struct {
	formatter formatter
	lines     []byte
}

var encoders = sync.Pool{New: func() any { return new(encoder) }}

// AppendJSON appends the records of one call as the lines that a [Writer] writes.
// Keep those lines together: a later one may refer to an earlier one.
func AppendJSON(lines []byte, records []Record) []byte {
	_ = encode(records, func(encoded []byte) error { // Only this function could fail.
		lines = append(lines, encoded...)
		return nil
	})
	return lines
}

// encode passes the records, as JSON lines, to use, which must not keep them.
func encode(records []Record, use func(lines []byte) error) error {
	enc, _ := encoders.Get().(*encoder)
	defer func() {
		enc.lines = reusable(enc.lines)
		enc.formatter.questions = nil
		encoders.Put(enc)
	}()
	enc.formatter.out = enc
	enc.formatter.questions = newQuestionIndex(records)
	for i := range records {
		enc.lines = append(enc.lines, `{"level":"info","msg":"`+message+`"`...)
		enc.formatter.write(&records[i])
		enc.lines = append(enc.lines, "}\n"...)
	}
	return use(enc.lines)
}

// reusable empties a buffer, and drops one that a huge call has grown.
func reusable(buffer []byte) []byte {
	if cap(buffer) > 2*maxPendingBytes {
		return nil
	}
	return buffer[:0]
}

// key returns the lines, ready for the value of one more field.
func (e *encoder) key(key string) []byte {
	return append(append(append(e.lines, ',', '"'), key...), '"', ':')
}

func (e *encoder) writeText(key, value string) { e.lines = appendString(e.key(key), value) }

func (e *encoder) writeList(key string, values []string) {
	out := e.key(key)
	out = append(out, '[')
	for i, text := range values {
		out = appendString(appendComma(out, i), text)
	}
	out = append(out, ']')
	e.lines = out
}

func (e *encoder) writeDimensions(key string, dimensions []dimension) {
	out := e.key(key)
	out = append(out, '{')
	for i, dimension := range dimensions {
		out = append(appendString(appendComma(out, i), dimension.key), ':')
		out = appendString(out, dimension.value)
	}
	out = append(out, '}')
	e.lines = out
}

func (e *encoder) write(field slog.Attr) {
	out, value := e.key(field.Key), field.Value
	switch value.Kind() {
	case slog.KindUint64:
		e.lines = strconv.AppendUint(out, value.Uint64(), 10)
	case slog.KindTime:
		e.lines = append(value.Time().AppendFormat(append(out, '"'), time.RFC3339Nano), '"')
	default:
		encoded, err := json.Marshal(value.Any())
		if err != nil { // A protobuf Struct can hold what JSON cannot, such as NaN.
			encoded = []byte("null")
			e.formatter.truncated = true
		}
		out = append(out, encoded...)
		e.lines = out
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
	if strings.ContainsFunc(text, needsEscape) {
		encoded, _ := json.Marshal(text) //nolint:errchkjson // Strings always encode.
		return append(out, encoded...)
	}
	return append(append(append(out, '"'), text...), '"')
}

func needsEscape(char rune) bool { return char < ' ' || char > '~' || char == '"' || char == '\\' }
