// Package watch loads a policy folder again whenever it has changed and then
// held still. It polls, since file notifications miss symlink swaps and network
// mounts.
package watch

import (
	"context"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/internal/source"
)

const (
	pollInterval = 200 * time.Millisecond
	// settleTime outlasts a writer's pauses: half a file can parse, and lack its last deny.
	settleTime = 1500 * time.Millisecond
)

// Config says what to watch and what to do with it. Every field is required.
type Config struct {
	Folder       fs.FS
	Wanted       func(name string) bool
	MaxFileBytes int64
	// Load puts the files in force, or changes nothing and returns why not.
	Load   func(files []source.File) error
	Logger *slog.Logger
	Meters metric.MeterProvider
}

// Watcher follows one folder.
type Watcher struct {
	config  Config
	reloads metric.Int64Counter
	stop    func()

	mu      sync.Mutex
	failure error
}

// Start loads the folder, and keeps doing so until the watcher is closed.
func Start(config Config) (*Watcher, error) {
	watcher := &Watcher{config: config}
	meter := config.Meters.Meter("github.com/postern-authz/postern/internal/watch")
	var err error
	if watcher.reloads, err = meter.Int64Counter("postern.reloads",
		metric.WithDescription("Reloads of the policy folder, by result.")); err != nil {
		return nil, err
	}
	// The stamp comes first, so that a change during the load is noticed.
	loaded := watcher.stamp()
	files, err := watcher.read()
	if err == nil {
		err = config.Load(files)
	}
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithCancel(context.Background())
	// An alert on the first failure needs a series that starts at zero.
	watcher.count(ctx, "ok", 0)
	watcher.count(ctx, "failed", 0)
	var following sync.WaitGroup
	following.Go(func() { watcher.follow(ctx, loaded) })
	watcher.stop = func() {
		cancel()
		following.Wait()
	}
	return watcher, nil
}

// Err returns why the latest reload failed, or nil if the folder's content is in force.
func (w *Watcher) Err() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.failure
}

// Close stops watching.
func (w *Watcher) Close() { w.stop() }

func (w *Watcher) follow(ctx context.Context, loaded stamp) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	seen, seenSince := loaded, time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if now := w.stamp(); !now.equal(seen) {
			seen, seenSince = now, time.Now()
		}
		if seen.equal(loaded) || time.Since(seenSince) < settleTime {
			continue
		}
		files, err := w.read()
		if !w.stamp().equal(seen) {
			continue // It changed while being read.
		}
		if err == nil {
			err = w.config.Load(files)
		}
		loaded = seen
		w.report(ctx, err)
	}
}

func (w *Watcher) read() ([]source.File, error) {
	return source.ReadFolder(w.config.Folder, w.config.Wanted, w.config.MaxFileBytes)
}

func (w *Watcher) report(ctx context.Context, err error) {
	result := "ok"
	if err != nil {
		result = "failed"
		w.config.Logger.ErrorContext(ctx, "the policy was not reloaded; the last good one stays in force", "error", err)
	}
	w.count(ctx, result, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.failure = err
}

func (w *Watcher) count(ctx context.Context, result string, reloads int64) {
	w.reloads.Add(ctx, reloads, metric.WithAttributes(attribute.String("result", result)))
}
