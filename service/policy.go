package service

import (
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"slices"

	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/lib/watch"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// ReloadErr returns why the content of the policy folder, or of a rule set's, is not in force, or nil.
// The last good policy stays in force meanwhile.
func (s *Server) ReloadErr() error {
	var err error
	if s.watcher != nil {
		err = s.watcher.Err()
	}
	for _, name := range slices.Sorted(maps.Keys(s.ruleSetWatchers)) {
		if refused := s.ruleSetReloadErr(name); refused != nil {
			err = errors.Join(err, ruleSetError(name, refused))
		}
	}
	return err
}

func (s *Server) loadPolicy() (err error) {
	if s.config.Policy == nil {
		return s.publish(bundle.Folder{})
	}
	s.watcher, err = s.watchFolder(s.config.Policy, s.config.ModelFile, s.config.Logger, s.config.MeterProvider, s.publish)
	return err
}

func (s *Server) watchFolder(folder fs.FS, modelFile string, logger *slog.Logger, meters metric.MeterProvider, publish func(bundle.Folder) error) (*watch.Watcher, error) {
	watcher, err := watch.Start(watch.Config{
		Folder: folder, File: modelFile, Wanted: bundle.IsPolicyFile, MaxFileBytes: s.config.Limits.FileBytes, Logger: logger, Meters: meters,
		Load: func(files []source.File) error {
			var model *source.File
			if last := len(files) - 1; modelFile != "" {
				files, model = files[:last], &files[last]
			}
			sorted, err := bundle.Assemble(folder, files, model)
			if err != nil {
				return err
			}
			return publish(sorted)
		},
	})
	if err == nil {
		s.onClose(watcher.Close)
	}
	return watcher, err
}

func (s *Server) compile(folder bundle.Folder, mode casbin.Mode, logger *slog.Logger) (*snapshot.Snapshot, error) {
	compiled, warnings, err := snapshot.Compile(folder, snapshot.Options{
		Delegable: s.config.Delegable, Mode: mode, UserClaim: s.config.Issuers[0].User,
		MaxLineBytes: s.config.Limits.LineBytes, MaxFileBytes: s.config.Limits.FileBytes,
	})
	if err != nil {
		return nil, err
	}
	apiWarnings, err := checkGuardsAPI(compiled.Guard)
	if err != nil {
		return nil, err
	}
	for _, warning := range append(warnings, apiWarnings...) {
		logger.Warn("policy warning", "problem", warning.String())
	}
	logger.Info("policy loaded", "guard_digest", compiled.Guard.Digest(), "mode", compiled.Guard.Mode(), "builtin_rules", compiled.Guard == casbin.Builtin())
	return compiled, nil
}

func (s *Server) publish(folder bundle.Folder) error {
	if len(folder.Rules) == 0 && s.hasRuleFiles {
		return errors.New("the policy folder has lost its .csv files; to go on without them, restart the server")
	}
	if err := checkModelKept(s.live.Snapshot().Guard, folder); err != nil {
		return err
	}
	if s.config.Store != "" && len(folder.Bundles) > 0 {
		return source.Errorf(source.Position{File: folder.Bundles[0].Name},
			"objects come from the store or from the folder, never both; move this file out, and load it with `postern apply`")
	}
	compiled, err := s.compile(folder, s.config.Mode, s.config.Logger)
	if err != nil {
		return err
	}
	s.hasRuleFiles = len(folder.Rules) > 0
	if s.config.Store == "" {
		s.live.Reload(compiled)
	} else {
		s.live.Configure(compiled.Settings)
	}
	return nil
}
