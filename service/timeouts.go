package service

import (
	"context"
	"net/http"
	"time"

	"connectrpc.com/connect"
)

// timeouts bound how long a client may keep the server waiting.
type timeouts struct {
	Header time.Duration
	// Request is for a whole request, unless it is a stream.
	Request time.Duration
	// Reply is for each chunk of a reply, so that a slow reader is served and a stalled one is not.
	Reply time.Duration
	Idle  time.Duration
}

var defaultTimeouts = timeouts{Header: 10 * time.Second, Request: 30 * time.Second, Reply: 30 * time.Second, Idle: 2 * time.Minute}

const (
	// streamTimeout takes the place of the request's timeout for a stream.
	streamTimeout   = 10 * time.Minute
	writeChunkBytes = 256 << 10
	// noDeadline stands for no write deadline. HTTP/2 sets deadlines asynchronously: it moves
	// an existing one only while its stream lives, but would start a new one even after that.
	noDeadline = 100 * 365 * 24 * time.Hour
)

// withWriteTimeout disconnects a client that stops reading. Unlike [http.Server.WriteTimeout],
// it does not count the time in which a handler works or a stream is idle.
func withWriteTimeout(timeout time.Duration, next http.Handler) http.Handler {
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		reply := &deadlineWriter{ResponseWriter: writer, timeout: timeout, http1: request.ProtoMajor == 1}
		next.ServeHTTP(reply, request)
		reply.renewDeadlineForFraming()
	})
}

// withoutWriteTimeout leaves the deadlines of a route to its handler.
func withoutWriteTimeout(next http.Handler) http.Handler {
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if reply, ok := writer.(*deadlineWriter); ok {
			writer, reply.http1 = reply.ResponseWriter, false // The connection may be hijacked.
		}
		next.ServeHTTP(writer, request)
	})
}

// unaryRoute marks a route whose reply is a single message.
func unaryRoute(pattern string, next http.Handler) (string, http.Handler) {
	return pattern, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if reply, ok := writer.(*deadlineWriter); ok {
			reply.single = true
		}
		next.ServeHTTP(writer, request)
	})
}

// deadlineWriter has a write deadline for as long as it has something to send.
type deadlineWriter struct {
	http.ResponseWriter

	timeout time.Duration
	http1   bool
	// single is set if the handler returns once it has sent one message, and so is never idle after a flush.
	single bool
	// deadlineSetAt is when the deadline was set, or zero if there is none.
	deadlineSetAt time.Time
}

func (r *deadlineWriter) Write(data []byte) (written int, err error) {
	for {
		r.renewDeadline()
		n, err := r.ResponseWriter.Write(data[written:min(written+writeChunkBytes, len(data))])
		written += n
		if err != nil || written == len(data) {
			return written, err
		}
	}
}

// Flush implements [http.Flusher].
func (r *deadlineWriter) Flush() { _ = r.FlushError() }

// FlushError and Unwrap serve [http.ResponseController].
func (r *deadlineWriter) FlushError() error {
	r.renewDeadlineForFraming()
	err := http.NewResponseController(r.ResponseWriter).Flush()
	if err == nil && !r.single && !r.deadlineSetAt.IsZero() {
		r.deadlineSetAt = time.Time{}
		r.setDeadline(time.Now().Add(noDeadline))
	}
	return err
}

func (r *deadlineWriter) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// renewDeadline skips a deadline that was set very recently, as setting one costs HTTP/2 a message between goroutines.
func (r *deadlineWriter) renewDeadline() {
	if now := time.Now(); now.Sub(r.deadlineSetAt) > r.timeout/32 {
		r.deadlineSetAt = now
		r.setDeadline(now.Add(r.timeout))
	}
}

// renewDeadlineForFraming covers headers and trailers. In HTTP/2, the connection's own timeout does.
func (r *deadlineWriter) renewDeadlineForFraming() {
	if r.http1 {
		r.renewDeadline()
	}
}

func (r *deadlineWriter) setDeadline(deadline time.Time) {
	_ = http.NewResponseController(r.ResponseWriter).SetWriteDeadline(deadline) // If the connection is gone, the write says so.
}

type controllerKey struct{}

// clientStreamRoute lets [allowSlowStream] reach the connection of a route that receives a stream.
func clientStreamRoute(pattern string, next http.Handler) (string, http.Handler) {
	return pattern, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if request.ContentLength != 0 {
			request = request.WithContext(context.WithValue(request.Context(), controllerKey{}, http.NewResponseController(writer)))
		}
		next.ServeHTTP(writer, request)
	})
}

// allowSlowStream gives a client longer to send a stream than a single message.
// It is a gate that follows the guard's, so that only a caller with a token gets the time.
func allowSlowStream(ctx context.Context, spec connect.Spec, _ connect.Peer, _ http.Header) (context.Context, error) {
	if spec.StreamType&connect.StreamTypeClient == 0 {
		return ctx, nil
	}
	if controller, ok := ctx.Value(controllerKey{}).(*http.ResponseController); ok {
		_ = controller.SetReadDeadline(time.Now().Add(streamTimeout)) // An embedding server may have none.
	}
	return ctx, nil
}
