package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"connectrpc.com/connect"
)

// Serve answers on listener until ctx is done. It then turns unready, and after [Config.ShutdownDelay]
// takes no new calls, ends streams, lets other calls finish, and returns nil if they did in time.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	server := s.httpServer(defaultTimeouts)
	failed := make(chan error, 1)
	go func() {
		if s.config.TLS != nil {
			failed <- server.ServeTLS(listener, "", "")
		} else {
			failed <- server.Serve(listener)
		}
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}

	s.draining.Store(true)
	select {
	case err := <-failed:
		return err
	case <-time.After(s.config.ShutdownDelay):
	case <-s.stopping.Done():
	}

	s.beginStop()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.config.ShutdownTimeout)
	defer cancel()
	if server.Shutdown(ctx) != nil {
		return errors.Join(fmt.Errorf("calls were cut off after the shutdown timeout of %s", s.config.ShutdownTimeout), server.Close())
	}
	return nil
}

func (s *Server) httpServer(timeouts timeouts) *http.Server {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	return &http.Server{
		Handler:           withWriteTimeout(timeouts.Reply, s),
		Protocols:         &protocols,
		TLSConfig:         s.config.TLS.Clone(),
		ReadHeaderTimeout: timeouts.Header,
		ReadTimeout:       timeouts.Request,
		WriteTimeout:      noDeadline,
		IdleTimeout:       timeouts.Idle,
		// A stream's deadline cannot end a write that waits for the socket.
		HTTP2: &http.HTTP2Config{WriteByteTimeout: timeouts.Reply},
		// Leaves the refusal of a large token to the guard, which names the limit.
		MaxHeaderBytes: http.DefaultMaxHeaderBytes + s.config.Limits.TokenBytes,
		ErrorLog:       slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn),
	}
}

// endStreamsOn cancels streams when shutdown begins, since they might never finish.
type endStreamsOn struct {
	stopping context.Context //nolint:containedctx // a signal, not a request's context
}

func (e endStreamsOn) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(e.stopping, cancel)() //nolint:contextcheck // see the field
		err := next(ctx, conn)
		if err != nil && e.stopping.Err() != nil {
			return connect.NewError(connect.CodeUnavailable, errShuttingDown)
		}
		return err
	}
}

func (endStreamsOn) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc { return next }

func (endStreamsOn) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}
