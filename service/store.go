package service

import (
	"context"

	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/internal/policy/store"
)

func (s *Server) openStore(ctx context.Context) error {
	if s.config.Store == "" {
		return nil
	}
	opened, err := store.Open(ctx, s.config.Store)
	if err != nil {
		return err
	}
	s.store = opened
	s.onClose(func() {
		if err := opened.Close(); err != nil {
			s.config.Logger.Warn("the store did not close cleanly", "error", err)
		}
	})
	s.replica, err = replica.Start(ctx, replica.Config{Store: opened, Live: s.live, MaxStaleness: s.config.MaxStaleness, Logger: s.config.Logger})
	if err != nil {
		return err
	}
	s.onClose(s.replica.Close)
	s.config.Logger.InfoContext(ctx, "store loaded", "revision", s.live.Snapshot().Revision)
	return nil
}
