package service

import (
	"errors"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/bundle"
	"github.com/postern-authz/postern/internal/decide"
	"github.com/postern-authz/postern/internal/source"
	"github.com/postern-authz/postern/internal/watch"
)

// ReloadErr returns why the policy folder's content is not in force, or nil.
// The last good policy stays in force meanwhile.
func (s *Server) ReloadErr() error {
	if s.watcher == nil {
		return nil
	}
	return s.watcher.Err()
}

func (s *Server) loadPolicy() (err error) {
	if s.config.Policy == nil {
		return s.publish(bundle.Folder{})
	}
	s.watcher, err = watch.Start(watch.Config{
		Folder:       s.config.Policy,
		Wanted:       bundle.IsPolicyFile,
		MaxFileBytes: s.config.Limits.FileBytes,
		Logger:       s.config.Logger,
		Meters:       s.config.MeterProvider,
		Load: func(files []source.File) error {
			folder, err := bundle.Sort(files)
			if err != nil {
				return err
			}
			return s.publish(folder)
		},
	})
	if err == nil {
		s.onClose(s.watcher.Close)
	}
	return err
}

func (s *Server) publish(folder bundle.Folder) error {
	if before := s.live.Snapshot().Guard; len(folder.Rules) == 0 && before != nil && before != casbin.Builtin() {
		return errors.New("the policy folder has lost its .csv files; to return to the built-in rules, restart the server")
	}
	if s.config.Store != "" && len(folder.Bundles) > 0 {
		return source.Errorf(source.Position{File: folder.Bundles[0].Name},
			"objects come from the store or from the folder, never both; move this file out, and load it with `postern apply`")
	}
	snapshot, warnings, err := decide.Compile(folder, decide.Options{
		Delegable: s.config.Delegable, Mode: s.config.Mode, UserClaim: s.config.Issuers[0].User,
		MaxLineBytes: s.config.Limits.LineBytes, MaxFileBytes: s.config.Limits.FileBytes,
	})
	if err != nil {
		return err
	}
	if s.config.Store == "" {
		s.live.Reload(snapshot)
	} else {
		s.live.Configure(snapshot.Settings)
	}
	for _, warning := range warnings {
		s.config.Logger.Warn("policy warning", "problem", warning.String())
	}
	s.config.Logger.Info("policy loaded", "guard_digest", snapshot.Guard.Digest(),
		"mode", snapshot.Guard.Mode(), "builtin_rules", len(folder.Rules) == 0)
	return nil
}
