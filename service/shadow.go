package service

import (
	"fmt"
	"sync/atomic"

	"go.opentelemetry.io/otel/metric/noop"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// shadow is a candidate policy, which decides beside the live one and affects nobody.
type shadow struct {
	live    *decide.Live
	current atomic.Pointer[candidate]
}

type candidate struct {
	*decide.Snapshot

	// The live policy supplies what a folder beside a store leaves out.
	liveRules, liveObjects bool
}

func (s *Server) loadShadow() error {
	if s.config.Shadow == nil {
		return nil
	}
	s.shadow = &shadow{live: s.live}
	logger, stored := s.config.Logger.With("policy", "shadow"), s.config.Store != ""
	_, err := s.follow(s.config.Shadow, logger, noop.NewMeterProvider(), func(folder bundle.Folder) error {
		snapshot, err := s.compile(folder, s.config.ShadowMode, logger)
		if err == nil {
			s.shadow.current.Store(&candidate{snapshot, stored && len(folder.Rules) == 0, stored && len(folder.Bundles) == 0})
		}
		return err
	})
	if err != nil {
		// It does not wrap: the positions are not those of the live folder.
		return fmt.Errorf("the shadow policy is refused:\n%s", err.Error())
	}
	return nil
}

// beside returns the candidate for a live snapshot.
func (s *shadow) beside(live *decide.Snapshot) *decide.Snapshot {
	switch current := s.current.Load(); {
	case current.liveObjects:
		joined := *live
		joined.Guard = current.Guard
		return &joined
	case current.liveRules:
		joined := *current.Snapshot
		joined.Guard = live.Guard
		return &joined
	default:
		return current.Snapshot
	}
}

// Current implements [casbin.Source].
func (s *shadow) Current() casbin.Version { return s.beside(s.live.Snapshot()).Guard.Current() }
