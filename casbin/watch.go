package casbin

import (
	"cmp"
	"errors"
	"io/fs"
	"log/slog"

	"go.opentelemetry.io/otel"

	"github.com/postern-authz/postern/internal/lib/watch"
)

// Watcher is a [Source] that follows a folder. It is safe for concurrent use.
type Watcher struct {
	holder Holder
	folder *watch.Watcher
}

// Watch is [Load], repeated whenever the folder has changed and then stayed the same
// for 1.5 seconds. If the first load fails, so does Watch. If a later one
// does, the last good policy stays in force, and the failure is logged and
// counted. Warnings are logged at each load.
func Watch(folder fs.FS, options ...Option) (*Watcher, error) {
	c := newConfig(options)
	logger := cmp.Or(c.logger, slog.Default())
	if c.meters == nil {
		c.meters = otel.GetMeterProvider()
	}
	w := &Watcher{}
	load := func(files []File) error {
		// Rules that were written for a model may load without it, and mean something else.
		if c.model == nil && findModel(files) == nil && w.Current().Policy.orEmpty().custom() != nil {
			return errors.New("the policy folder has lost its model.conf; to go on without it, restart the program")
		}
		policy, err := parseFolder(folder, files, options)
		if err != nil {
			return err
		}
		for _, warning := range policy.warnings {
			logger.Warn("policy warning", "problem", warning.String())
		}
		w.holder.Set(policy)
		logger.Info("policy loaded", "revision", w.Current().Revision, "guard_digest", policy.Digest(), "mode", policy.Mode())
		return nil
	}
	var err error
	w.folder, err = watch.Start(watch.Config{
		Folder: folder, Wanted: isRead, MaxFileBytes: c.maxFileBytes, Load: load, Logger: logger, Meters: c.meters,
	})
	if err != nil {
		return nil, err
	}
	return w, nil
}

// Current returns the last good policy. Its revision counts successful loads, from 1.
func (w *Watcher) Current() Version { return w.holder.Current() }

// Err returns why the latest reload failed, or nil if it did not.
func (w *Watcher) Err() error { return w.folder.Err() }

// Close stops watching, and leaves the last good policy in force. It may be called more than once.
func (w *Watcher) Close() { w.folder.Close() }
