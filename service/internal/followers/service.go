// Package followers serves the guards that decide by a rule set in their own process:
// it streams their rules, keeps their reports and takes their audit records.
package followers

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/audit"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/service/internal/api"
)

// storeTimeout is how long a call waits for the store.
const storeTimeout = 5 * time.Second

// Config is what the service needs besides the backend.
type Config struct {
	// Store is nil if the server has none. Reports are then kept in memory.
	Store store.Store
	// Audit takes followers' records.
	Audit audit.Sink
	// Flush waits until Audit has written what it took. It is nil if Audit has no buffer.
	Flush  func() error
	Meters metric.MeterProvider
}

type handler struct {
	*api.Backend

	reports    *store.Followers
	reportRate *limiter
	presence   *presence
	feeds      *feeds
	syncs      *sharedSync
	intake     *intake
	metrics    metrics
	// failureLogged is the Unix minute in which the store's error was last logged.
	failureLogged atomic.Int64
}

// New returns postern.v1.FollowerService, and a function that ends its background work.
func New(backend *api.Backend, config Config) (_ api.Service, stop func(), err error) {
	h := &handler{
		Backend: backend, reportRate: newLimiter(reportsPerSecond), feeds: newFeeds(), syncs: newSharedSync(backend.Replica),
		intake: newIntake(config.Audit, config.Flush, backend.Limits.FollowerAuditBytes),
	}
	h.metrics, err = newMetrics(config.Meters)
	if err != nil {
		return api.Service{}, nil, err
	}
	release := func() error { return nil }
	if config.Store != nil {
		h.reports = config.Store.Followers(reportLimits)
	} else if h.reports, release, err = store.MemoryFollowers(reportLimits); err != nil {
		return api.Service{}, nil, err
	}
	h.presence = newPresence(h.reports, backend.Logger)
	ctx, cancel := context.WithCancel(context.Background())
	var background sync.WaitGroup
	background.Go(func() { h.presence.keepLease(ctx) })
	background.Go(func() { h.sweep(ctx) })
	stop = func() {
		cancel()
		background.Wait()
		_ = release() // Memory is all that it holds.
	}
	return api.Service{Descriptor: posternv1.File_postern_v1_follower_service_proto.Services().Get(0), NewHandler: h.newHandler}, stop, nil
}

func (h *handler) newHandler(options ...connect.HandlerOption) (string, http.Handler) {
	// Connect would compress the same rules again for each follower.
	uncompressed := connect.WithConditionalHandlerOptions(func(spec connect.Spec) []connect.HandlerOption {
		if spec.Procedure != posternv1connect.FollowerServiceFollowProcedure {
			return nil
		}
		return []connect.HandlerOption{connect.WithCompressMinBytes(math.MaxInt)}
	})
	return posternv1connect.NewFollowerServiceHandler(h, connect.WithHandlerOptions(options...), uncompressed)
}

// keyOf identifies a follower. The caller is a part of it, so nobody can speak for another's follower.
func keyOf(ctx context.Context, ruleSet, id string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q", ruleSet, api.Caller(ctx).Name(), id))
	return hex.EncodeToString(sum[:16])
}

func checkName(ruleSet string) error {
	if err := ruleset.CheckName(ruleSet); err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	return nil
}

func notFound(ruleSet string) error {
	return connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no rule set %q", ruleSet))
}

// storeError logs the database's error, which may hold addresses, and tells the client only the outcome.
// Every follower meets the same outage, so it logs once a minute at most.
func (h *handler) storeError(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if minute := time.Now().Unix() / 60; !errors.Is(err, context.Canceled) && h.failureLogged.Swap(minute) != minute {
		h.Logger.ErrorContext(ctx, "the store failed a call about followers", "error", err)
	}
	return connect.NewError(connect.CodeUnavailable, errors.New("the store is unavailable"))
}
