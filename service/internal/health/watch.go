package health

import (
	"context"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
)

const (
	// pollInterval is how often a watch looks. Readiness depends on the clock, so no event could announce each change.
	pollInterval = 250 * time.Millisecond
	// statusServiceUnknown is the protocol's SERVICE_UNKNOWN, for which grpchealth has no name.
	statusServiceUnknown grpchealth.Status = 3
)

// NewHandler returns the gRPC health service, and the path to mount it on.
func (c *Checker) NewHandler(options ...connect.HandlerOption) (string, http.Handler) {
	path, checks := grpchealth.NewHandler(c, options...)
	_, watches := grpchealth.NewHandler(watcher{c}, options...)
	mux := http.NewServeMux()
	mux.Handle(path, checks)
	mux.Handle(path+"Watch", watches)
	return path, mux
}

// watcher serves Watch, for which the protocol makes an unknown service a status and not an error.
type watcher struct{ checker *Checker }

func (w watcher) Check(ctx context.Context, request *grpchealth.CheckRequest) (*grpchealth.CheckResponse, error) {
	response, err := w.checker.Check(ctx, request)
	if connect.CodeOf(err) == connect.CodeNotFound {
		return &grpchealth.CheckResponse{Status: statusServiceUnknown}, nil
	}
	return response, err
}

// Watch has the status checked at intervals. The handler sends it only if it has changed.
func (watcher) Watch(_ context.Context, _ *grpchealth.CheckRequest, onChange func()) (func(), error) {
	stopped := make(chan struct{})
	go func() {
		ticker := time.NewTicker(pollInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				onChange()
			case <-stopped:
				return
			}
		}
	}()
	return func() { close(stopped) }, nil
}
