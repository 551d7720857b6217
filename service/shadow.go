package service

import (
	"fmt"
	"sync/atomic"

	"go.opentelemetry.io/otel/metric/noop"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// shadow is a candidate policy, which decides beside the live one and affects nobody.
type shadow struct {
	live    *snapshot.Live
	current atomic.Pointer[candidate]
}

type candidate struct {
	*snapshot.Snapshot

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
func (s *shadow) beside(live *snapshot.Snapshot) *snapshot.Snapshot {
	current := s.current.Load()
	switch {
	case current.liveObjects:
		return withRules(live, current.Guard)
	case current.liveRules:
		return withRules(current.Snapshot, live.Guard)
	default:
		return current.Snapshot
	}
}

func (c *candidate) rulesBeside(live *snapshot.Snapshot) *casbin.Policy {
	if c.liveRules && !c.liveObjects {
		return live.Guard
	}
	return c.Guard
}

func withRules(objects *snapshot.Snapshot, rules *casbin.Policy) *snapshot.Snapshot {
	settings := objects.Settings
	settings.Guard = rules
	return objects.WithSettings(settings)
}

// Current implements [casbin.Source].
func (s *shadow) Current() casbin.Version {
	return s.current.Load().rulesBeside(s.live.Snapshot()).Current()
}
