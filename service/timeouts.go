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
	// Request is for the whole of one, unless it is a stream.
	Request time.Duration
	// Reply is for each piece of one, so a slow reader is served and a stopped one is not.
	Reply time.Duration
	Idle  time.Duration
}

var defaultTimeouts = timeouts{Header: 10 * time.Second, Request: 30 * time.Second, Reply: 30 * time.Second, Idle: 2 * time.Minute}

const (
	// streamTimeout takes the place of the request's timeout for a stream.
	streamTimeout = 10 * time.Minute
	replyPiece    = 256 << 10
	// never stands for no write deadline. HTTP/2 sets deadlines asynchronously: it moves
	// an existing one only while its stream lives, but would start a new one even after that.
	never = 100 * 365 * 24 * time.Hour
)

// timeReplies gives up on a client that stops reading. Unlike [http.Server.WriteTimeout],
// it does not count the time in which a handler works or a stream is quiet.
func timeReplies(timeout time.Duration, next http.Handler) http.Handler {
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		reply := &timedReply{ResponseWriter: writer, timeout: timeout, http1: request.ProtoMajor == 1}
		next.ServeHTTP(reply, request)
		reply.armForFraming()
	})
}

// untimed leaves the deadlines of a route to its handler.
func untimed(next http.Handler) http.Handler {
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if reply, ok := writer.(*timedReply); ok {
			writer, reply.http1 = reply.ResponseWriter, false // The connection may be hijacked.
		}
		next.ServeHTTP(writer, request)
	})
}

// unary marks a route whose reply is a single message.
func unary(pattern string, next http.Handler) (string, http.Handler) {
	return pattern, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if reply, ok := writer.(*timedReply); ok {
			reply.single = true
		}
		next.ServeHTTP(writer, request)
	})
}

// timedReply has a write deadline for as long as it has something to send.
type timedReply struct {
	http.ResponseWriter

	timeout time.Duration
	http1   bool
	// single is set if the handler returns once it has sent one message, and so is never quiet after a flush.
	single bool
	// armed is when the deadline was set, or zero if there is none.
	armed time.Time
}

func (r *timedReply) Write(data []byte) (written int, err error) {
	for {
		r.arm()
		n, err := r.ResponseWriter.Write(data[written:min(written+replyPiece, len(data))])
		if written += n; err != nil || written == len(data) {
			return written, err
		}
	}
}

// Flush implements [http.Flusher].
func (r *timedReply) Flush() { _ = r.FlushError() }

// FlushError and Unwrap serve [http.ResponseController].
func (r *timedReply) FlushError() error {
	r.armForFraming()
	err := http.NewResponseController(r.ResponseWriter).Flush()
	if err == nil && !r.single && !r.armed.IsZero() {
		r.armed = time.Time{}
		r.setDeadline(time.Now().Add(never))
	}
	return err
}

func (r *timedReply) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// arm keeps a deadline that is nearly new, as each costs HTTP/2 a message between goroutines.
func (r *timedReply) arm() {
	if now := time.Now(); now.Sub(r.armed) > r.timeout/32 {
		r.armed = now
		r.setDeadline(now.Add(r.timeout))
	}
}

// armForFraming covers headers and trailers. In HTTP/2, the connection's own timeout does.
func (r *timedReply) armForFraming() {
	if r.http1 {
		r.arm()
	}
}

func (r *timedReply) setDeadline(deadline time.Time) {
	_ = http.NewResponseController(r.ResponseWriter).SetWriteDeadline(deadline) // If the connection is gone, the write says so.
}

type controllerKey struct{}

// patient lets [allowSlowStream] reach the connection of a route that receives a stream.
func patient(pattern string, next http.Handler) (string, http.Handler) {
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
