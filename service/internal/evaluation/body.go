package evaluation

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/engine/limits"
)

const (
	jsonType = "application/json"
	// envelopeLevels is room for what a body has around its properties and context.
	envelopeLevels = 8
)

// readBody returns a body that is one JSON object, in UTF-8, with no member given twice.
func readBody(request *http.Request, bounds limits.Limits, maxValues int) (*structpb.Struct, error) {
	tooLarge := func() error {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("the body is past the limit of %d bytes", bounds.MessageBytes))
	}
	if request.ContentLength > int64(bounds.MessageBytes) {
		return nil, tooLarge()
	}
	if encoding := request.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return nil, invalidf("the body has the encoding %.40q; send it uncompressed", encoding)
	}
	data, err := io.ReadAll(request.Body) // The guard has bounded it.
	if _, cut := errors.AsType[*http.MaxBytesError](err); cut {
		return nil, tooLarge()
	} else if err != nil {
		return nil, invalidf("the body could not be read: %v", err)
	}
	if len(data) > maxValues && countValues(data) > maxValues {
		return nil, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("the body is past the limit of %d JSON values", maxValues))
	}
	return parseBody(data, bounds)
}

// countValues counts commas and closing brackets, and so slightly overestimates.
func countValues(data []byte) int {
	values, quoted := 1, false
	for i := 0; i < len(data); i++ {
		switch char := data[i]; {
		case char == '\\':
			i++
		case char == '"':
			quoted = !quoted
		case !quoted && (char == ',' || char == '}' || char == ']'):
			values++
		}
	}
	return values
}

func parseBody(data []byte, bounds limits.Limits) (*structpb.Struct, error) {
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		return nil, invalidf("the body must be a JSON object")
	}
	body := new(structpb.Struct)
	switch err := (protojson.UnmarshalOptions{RecursionLimit: bounds.Nesting + envelopeLevels}).Unmarshal(data, body); {
	case err == nil:
		return body, nil
	case strings.HasSuffix(err.Error(), "exceeded max recursion depth"): // The library has no value for it.
		return nil, invalidf("nesting in the body is past the limit of %d levels", bounds.Nesting)
	default:
		cause := strings.TrimSpace(strings.TrimPrefix(err.Error(), "proto:"))
		return nil, invalidf("the body is not valid JSON: %.200s", strings.Replace(cause, "duplicate map key", "repeated member", 1))
	}
}

func invalidf(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf(format, args...))
}

func writeJSON[Answer any](writer http.ResponseWriter, answer Answer) {
	writer.Header().Set("Content-Type", jsonType)
	writer.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(writer).Encode(answer) //nolint:errchkjson // It fails only if the client has disconnected.
}

var errorWriter = connect.NewErrorWriter()

// writeError answers in the form that the guard's refusals have.
func writeError(writer http.ResponseWriter, request *http.Request, err error) {
	if connect.CodeOf(err) == connect.CodeResourceExhausted {
		writer = tooLargeWriter{writer}
	}
	_ = errorWriter.Write(writer, request, err) // It fails only if the client has disconnected.
}

// tooLargeWriter replaces Connect's 429, which a plain HTTP client would retry.
type tooLargeWriter struct{ http.ResponseWriter }

func (w tooLargeWriter) WriteHeader(int) {
	w.ResponseWriter.WriteHeader(http.StatusRequestEntityTooLarge)
}
