package transport

import (
	"encoding/binary"
	"io"
	"math"
	"net/http"
	"strings"
)

// envelopeBytes is the size of what precedes each message of a stream: flags, and a length.
const envelopeBytes = 5

// LimitBody stops reading a message at twice the limit. Connect, in both versions, may read
// all of an oversize message before it refuses it. A stream may have any number of messages.
func LimitBody(maxMessageBytes int, next http.Handler) http.Handler {
	// A client that is only a little over is told the size, and keeps its connection.
	limit := 2 * min(int64(maxMessageBytes), math.MaxInt64/2)
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if request.ContentLength < 0 || request.ContentLength > limit {
			limited := *request
			if hasEnvelopes(request.Header.Get("Content-Type")) {
				limited.Body = &envelopeLimiter{ReadCloser: request.Body, limit: limit}
			} else {
				limited.Body = http.MaxBytesReader(writer, request.Body, limit)
			}
			request = &limited
		}
		next.ServeHTTP(writer, request)
	})
}

func hasEnvelopes(contentType string) bool {
	contentType = strings.ToLower(contentType)
	return strings.HasPrefix(contentType, "application/grpc") || strings.HasPrefix(contentType, "application/connect+")
}

// envelopeLimiter fails once an envelope has announced a message that is longer than the limit.
type envelopeLimiter struct {
	io.ReadCloser

	limit int64
	// envelope[:filled] is what has been read of the next envelope.
	envelope [envelopeBytes]byte
	filled   int
	// remaining is what is left of the current message.
	remaining int64
}

func (l *envelopeLimiter) Read(into []byte) (int, error) {
	if l.remaining > l.limit {
		return 0, &http.MaxBytesError{Limit: l.limit}
	}
	if l.remaining > 0 {
		count, err := l.ReadCloser.Read(into[:min(int64(len(into)), l.remaining)])
		l.remaining -= int64(count)
		return count, err
	}
	count, err := l.ReadCloser.Read(into[:min(len(into), envelopeBytes-l.filled)])
	l.filled += copy(l.envelope[l.filled:], into[:count])
	if l.filled == envelopeBytes {
		l.filled, l.remaining = 0, int64(binary.BigEndian.Uint32(l.envelope[1:]))
	}
	return count, err
}
