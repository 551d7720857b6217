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

const (
	readHeaderTimeout = 10 * time.Second
	// readTimeout is for a whole request, and streamReadTimeout for one that is a stream.
	readTimeout       = 30 * time.Second
	streamReadTimeout = 10 * time.Minute
	idleTimeout       = 2 * time.Minute
)

// Serve answers on listener until ctx is done. It then takes no new calls, ends
// streams, lets other calls finish, and returns nil if they did in time.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	server := &http.Server{
		Handler:           s,
		Protocols:         &protocols,
		TLSConfig:         s.config.TLS.Clone(),
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		IdleTimeout:       idleTimeout,
		// Leaves the refusal of a large token to the guard, which names the limit.
		MaxHeaderBytes: http.DefaultMaxHeaderBytes + s.config.Limits.TokenBytes,
		ErrorLog:       slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn),
	}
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

	s.beginStop()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.config.ShutdownTimeout)
	defer cancel()
	if server.Shutdown(ctx) != nil {
		return errors.Join(fmt.Errorf("calls were cut off after the shutdown timeout of %s", s.config.ShutdownTimeout), server.Close())
	}
	return nil
}

// patient gives a client longer to send a stream than a single message.
func patient(pattern string, next http.Handler) (string, http.Handler) {
	return pattern, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if request.ContentLength != 0 {
			_ = http.NewResponseController(writer).SetReadDeadline(time.Now().Add(streamReadTimeout)) // An embedding server may have none.
		}
		next.ServeHTTP(writer, request)
	})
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
