// Package follow keeps a copy of a server's rule set, and tells the server what that copy does.
//
// A follower has three goroutines: one reads the stream and alone changes the rules, one sends
// reports, and one sends audit records. A decision waits for none of them.
package follow

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
)

// Server is one address of the server.
type Server struct {
	Address string
	Client  posternv1connect.FollowerServiceClient
}

// Config says what to follow.
type Config struct {
	RuleSet string
	// Name is what the follower calls itself in reports.
	Name string
	// Servers are tried in turn.
	Servers []Server
	// CacheDir is empty to keep nothing on disk.
	CacheDir     string
	MaxStaleness time.Duration
	Options      []casbin.Option
	Logger       *slog.Logger
	Timing       Timing
	// Backoff returns how long to wait after each server has failed so many times.
	Backoff func(rounds int) time.Duration
}

// Timing holds a follower's delays, so that tests can shorten them.
type Timing struct {
	// FirstMessage is how long each server has to answer, on its first try.
	FirstMessage time.Duration
	// Silence ends a stream. It must be longer than the time between the server's heartbeats.
	Silence time.Duration
	// StartFromCache is how long a start waits for the server when there are rules on disk.
	StartFromCache time.Duration
	// Stable is how long a stream must last for the back-off to start afresh.
	Stable time.Duration
	// Settle is how long a report waits for further changes.
	Settle time.Duration
	// Report is the time between reports of counts that have changed.
	Report time.Duration
	// Batch is how long records are gathered.
	Batch time.Duration
	// Call bounds a report or a batch, and Close all that is sent on closing.
	Call, Close time.Duration
}

// DefaultTiming is for a real server.
var DefaultTiming = Timing{
	FirstMessage: 5 * time.Second, Silence: 20 * time.Second, StartFromCache: 2 * time.Second,
	Stable: 2 * time.Second, Settle: 100 * time.Millisecond,
	Report: 5 * time.Second, Batch: 500 * time.Millisecond,
	Call: 10 * time.Second, Close: 3 * time.Second,
}

// Follower follows one rule set. It is safe for concurrent use.
type Follower struct {
	config Config
	id     string
	// cache is nil without a directory.
	cache *cache
	state atomic.Pointer[state]
	// serverIndex is the place in config.Servers of the one in use.
	serverIndex atomic.Int64

	guards       guards
	records      *recordBuffer
	lossesLogged atomic.Uint64
	// sendFailureLogged belongs to the goroutine that sends records.
	sendFailureLogged time.Time
	// saveFailing belongs to the goroutine that reads the stream.
	saveFailing bool
	// reportDue wakes the reporter.
	reportDue signal

	// started is closed once a server has sent the set, or each has been tried.
	started chan struct{}
	close   func()

	mu     sync.Mutex
	health health
}

// health is how a follower stands with the server.
type health struct {
	// connected is set while a stream that has sent the set is open, and current while its live rules are in force too.
	connected, current bool
	// streams counts those that have sent the set.
	streams int
	// confirmed is when the rules were last known to be the server's.
	confirmed time.Time
	// streamErr is why the latest stream ended, versionErr why the latest version was refused,
	// and cacheErr why the rules on disk were.
	streamErr, versionErr, cacheErr error
}

// Start reads the cache and gives the servers a first try, which ctx bounds. If it has no
// rules after that, it fails unless the cause is one that may pass.
func Start(ctx context.Context, config Config) (*Follower, error) {
	config.Logger = config.Logger.With("rule_set", config.RuleSet)
	f := &Follower{
		config: config, id: rand.Text(), records: newRecordBuffer(maxBufferedBytes),
		reportDue: newSignal(), started: make(chan struct{}),
	}
	f.state.Store(newState(0, nil, nil))
	if config.CacheDir != "" {
		var err error
		if f.cache, err = openCache(config.CacheDir, config.RuleSet); err != nil {
			return nil, fmt.Errorf("cannot keep rule set %q on disk: %w", config.RuleSet, err)
		}
		f.restore(ctx)
	}
	f.run(context.WithoutCancel(ctx))
	if err := f.awaitStart(ctx); err != nil {
		f.Close()
		return nil, fmt.Errorf("cannot follow rule set %q: %w", config.RuleSet, err)
	}
	return f, nil
}

func (f *Follower) run(ctx context.Context) {
	running, stop := context.WithCancel(ctx)
	// A batch that is on its way outlasts running, or it would be sent twice.
	sending, abort := context.WithCancel(ctx)
	var group sync.WaitGroup
	group.Go(func() { f.follow(running) })
	group.Go(func() { f.keepSending(sending, running.Done()) })
	group.Go(func() { f.keepReporting(sending, running.Done()) })
	f.close = sync.OnceFunc(func() {
		defer abort()
		defer time.AfterFunc(f.config.Timing.Close, abort).Stop()
		stop()
		group.Wait()
		f.logLosses(sending)
		f.sendLastReport(sending)
		f.guards.close()
	})
}

func (f *Follower) awaitStart(ctx context.Context) error {
	// Rules on disk may be old, so even with them the server is given a moment.
	var impatient <-chan time.Time
	if f.hasRules() {
		impatient = time.After(f.config.Timing.StartFromCache)
	}
	select {
	case <-f.started:
	case <-impatient:
	case <-ctx.Done():
	}
	switch health := f.readHealth(); {
	case f.hasRules():
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case health.versionErr != nil:
		return health.versionErr
	case isRefusal(health.streamErr):
		return health.streamErr
	default:
		f.config.Logger.ErrorContext(ctx, "there are no rules yet, so every call is denied")
		return nil
	}
}

// isRefusal reports whether a server, or the issuer of the token, gave an answer that it would give again.
func isRefusal(err error) bool {
	switch connect.CodeOf(err) {
	case connect.CodeNotFound, connect.CodePermissionDenied, connect.CodeUnauthenticated, connect.CodeInvalidArgument, connect.CodeUnimplemented:
		return true
	default:
		return false
	}
}

// Current returns the last good rules.
func (f *Follower) Current() casbin.Version { return f.state.Load().Version }

func (f *Follower) hasRules() bool { return f.state.Load().live != nil }

// Staleness returns how long ago the rules were last known to be the server's, or zero while they are.
func (f *Follower) Staleness() time.Duration { return f.stalenessOf(f.readHealth()) }

func (f *Follower) stalenessOf(h health) time.Duration {
	age := time.Since(h.confirmed) // Without rules, that is the longest Duration.
	// A stream stays open, and unread, while a disk or a logger hangs.
	if h.current && age < f.config.Timing.Silence {
		return 0
	}
	return age
}

// problem returns why the rules may not be the server's.
func (h health) problem() error {
	switch {
	case h.current:
		return errors.New("the follower has stopped reading its stream; its disk or its logger may hang")
	case h.connected:
		return h.versionErr
	default:
		return cmp.Or(h.streamErr, errors.New("no server has answered"))
	}
}

// Err returns why the follower is not ready, or nil.
func (f *Follower) Err() error {
	health := f.readHealth()
	switch staleness := f.stalenessOf(health); {
	case !f.hasRules():
		return fmt.Errorf("there are no rules of set %q: %w", f.config.RuleSet, errors.Join(health.problem(), health.cacheErr))
	case staleness > f.config.MaxStaleness:
		return fmt.Errorf("the rules of set %q were last known to be current %s ago: %w", f.config.RuleSet, staleness.Round(time.Second), health.problem())
	default:
		return nil
	}
}

// Close stops following, and sends the last records and report.
func (f *Follower) Close() { f.close() }

func (f *Follower) readHealth() health {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.health
}

// updateHealth returns the health from before the change.
func (f *Follower) updateHealth(change func(*health)) health {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.health
	change(&f.health)
	return before
}

func (f *Follower) server() Server { return f.config.Servers[f.serverIndex.Load()] }
