// Package watch reloads a policy folder once it has changed and then stayed the same for
// 1.5 seconds. It polls, since file notifications miss symlink swaps and network mounts.
package watch

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/internal/lib/source"
)

const (
	pollInterval = 200 * time.Millisecond
	// settleTime is longer than a writer's pauses, because half a file can parse and lack its last deny.
	settleTime = 1500 * time.Millisecond
	// unreadInterval is longer than a poll's, since the search opens every file that is not wanted.
	unreadInterval = time.Second
	// maxFirstReads bounds the wait, at the start, for a folder that keeps changing.
	maxFirstReads = 4
)

var (
	errChanging = errors.New("the policy folder keeps changing while it is read")
	errEmptied  = errors.New("the policy folder has lost all its files")
)

// Config says what to watch and what to do with it. Every field but File is required.
type Config struct {
	Folder       fs.FS
	Wanted       func(name string) bool
	MaxFileBytes int64
	// File is the path of one more file, such as a model, that is loaded with the folder. It comes last.
	File string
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
	// hasFiles is whether the policy in force came from any.
	hasFiles bool
	// unread is what the search for unread policy files found at unreadAt.
	unread   source.Problems
	unreadAt time.Time

	mu      sync.Mutex
	failure error
}

// Start loads the folder, and keeps doing so until the watcher is closed.
func Start(config Config) (*Watcher, error) {
	watcher := &Watcher{config: config}
	meter := config.Meters.Meter("github.com/postern-authz/postern/internal/watch") // The scope is a label of the metrics, so it does not follow the folder.
	reloads, err := meter.Int64Counter("postern.reloads", metric.WithDescription("Reloads of the policy folder, by result."))
	if err != nil {
		return nil, err
	}
	watcher.reloads = reloads
	loaded, err := watcher.loadFirst()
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

// loadFirst loads without waiting, unless the folder changes during the read.
func (w *Watcher) loadFirst() (folderState, error) {
	for reads := 1; ; reads++ {
		seen := w.scan()
		files, err := w.read(seen)
		switch {
		case err == nil:
			return seen, w.load(files)
		case !errors.Is(err, errChanging) || reads == maxFirstReads:
			return seen, err
		}
		time.Sleep(settleTime)
	}
}

func (w *Watcher) follow(ctx context.Context, seen folderState) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	// due is the earliest time to read what was seen.
	var due time.Time
	// An unreadable state is tried again, as an error such as a lack of file
	// descriptors can end without any change to the folder.
	unreadable := false
	// reported is the state that the latest load or failure was about.
	reported := seen
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if now := w.scan(); !now.equal(seen) {
			seen = now
			due = time.Now().Add(settleTime)
		}
		if time.Now().Before(due) || (seen.equal(reported) && !unreadable) {
			continue
		}
		files, err := w.read(seen)
		due = time.Now().Add(settleTime)
		switch {
		case errors.Is(err, errChanging):
		case err == nil:
			reported, unreadable = seen, false
			w.report(ctx, w.load(files))
		case !seen.equal(reported):
			reported, unreadable = seen, true
			w.report(ctx, err)
		}
	}
}

// read returns the files of a scanned state, or errChanging if the folder has changed since.
func (w *Watcher) read(seen folderState) ([]source.File, error) {
	files, err := source.ReadFolder(w.config.Folder, w.config.Wanted, w.config.MaxFileBytes)
	if err == nil && w.config.File != "" {
		var file source.File
		file, err = source.ReadPath(w.config.File, w.config.MaxFileBytes)
		files = append(files, file)
	}
	if !w.scan().equal(seen) || (err == nil && !seen.describes(files)) {
		return nil, errChanging
	}
	return files, err
}

func (w *Watcher) load(files []source.File) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("loading the policy panicked: %v", cause)
		}
	}()
	if len(files) == 0 && w.hasFiles {
		return errEmptied
	}
	err = w.config.Load(files)
	if err == nil {
		w.hasFiles = len(files) > 0
	}
	return err
}

func (w *Watcher) report(ctx context.Context, err error) {
	w.mu.Lock()
	w.failure = err
	w.mu.Unlock()
	result := "ok"
	if err != nil {
		result = "failed"
		w.config.Logger.ErrorContext(ctx, "the policy was not reloaded; the last good one stays in force", "error", err)
	}
	w.count(ctx, result, 1)
}

func (w *Watcher) count(ctx context.Context, result string, reloads int64) {
	w.reloads.Add(ctx, reloads, metric.WithAttributes(attribute.String("result", result)))
}
