package interceptor

import (
	"bufio"
	"maps"
	"net"
	"net/http"
)

// guardedReply passes an HTTP handler's output on only while check allows it.
type guardedReply struct {
	http.ResponseWriter

	check   func() error
	onEnd   func(hook func())
	started bool
	// outer holds the headers that were set before the handler ran.
	outer http.Header
}

// guard prepares the reply for the handler.
func (r *guardedReply) guard(check func() error, onEnd func(hook func())) {
	r.check, r.onEnd = check, onEnd
	r.outer = r.Header().Clone()
}

// resetHeaders drops what the handler set, as its reply is not sent.
func (r *guardedReply) resetHeaders() {
	if r.check != nil {
		clear(r.Header())
		maps.Copy(r.Header(), r.outer)
	}
}

func (r *guardedReply) WriteHeader(status int) {
	if err := r.start(); err == nil {
		r.ResponseWriter.WriteHeader(status)
	}
}

func (r *guardedReply) Write(data []byte) (int, error) {
	if err := r.start(); err != nil {
		return 0, err
	}
	return r.ResponseWriter.Write(data)
}

// Flush implements [http.Flusher].
func (r *guardedReply) Flush() { _ = r.FlushError() }

// FlushError and Unwrap serve [http.ResponseController].
func (r *guardedReply) FlushError() error {
	if err := r.start(); err != nil {
		return err
	}
	return http.NewResponseController(r.ResponseWriter).Flush()
}

// Hijack implements [http.Hijacker]. While the handler runs, the connection is closed if the call's permission ends.
func (r *guardedReply) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if err := r.check(); err != nil {
		return nil, nil, err
	}
	conn, buffered, err := http.NewResponseController(r.ResponseWriter).Hijack()
	if err == nil {
		r.started = true
		r.onEnd(func() { _ = conn.Close() }) // The handler may have closed it already.
	}
	return conn, buffered, err
}

func (r *guardedReply) Unwrap() http.ResponseWriter { return r.ResponseWriter }

func (r *guardedReply) start() error {
	err := r.check()
	r.started = r.started || err == nil
	return err
}
