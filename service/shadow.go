package service

import (
	"cmp"
	"fmt"
	"log/slog"
	"sync/atomic"

	"go.opentelemetry.io/otel/metric/noop"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// shadow is a candidate policy, which is evaluated alongside the live one and changes no answer.
type shadow struct {
	live    *snapshot.Live
	current atomic.Pointer[candidate]
}

type candidate struct {
	*snapshot.Snapshot

	// With a store, the live policy supplies the rules or objects that the folder lacks.
	liveRules, liveObjects bool
	// merged is the candidate as the latest live snapshot completed it.
	merged atomic.Pointer[mergedCandidate]
}

type mergedCandidate struct{ live, candidate *snapshot.Snapshot }

func (s *Server) loadShadow() error {
	if s.config.Shadow == nil {
		return nil
	}
	s.shadow = &shadow{live: s.live}
	logger, modelFile := s.config.Logger.With("policy", "shadow"), cmp.Or(s.config.ShadowModelFile, s.config.ModelFile)
	_, err := s.watchFolder(s.config.Shadow, modelFile, logger, noop.NewMeterProvider(), func(folder bundle.Folder) error {
		return s.publishShadow(folder, logger)
	})
	if err != nil {
		// It does not wrap: the positions are not those of the live folder.
		return fmt.Errorf("the shadow policy is refused:\n%s", err.Error())
	}
	return nil
}

func (s *Server) publishShadow(folder bundle.Folder, logger *slog.Logger) error {
	if before := s.shadow.current.Load(); before != nil && !before.liveRules {
		if err := checkModelKept(before.Guard, folder); err != nil {
			return err
		}
	}
	compiled, err := s.compile(folder, s.config.ShadowMode, logger)
	if err != nil {
		return err
	}
	stored := s.config.Store != ""
	hasOwnRules := len(folder.Rules)+len(folder.Models) > 0 || s.config.ShadowModelFile != ""
	s.shadow.current.Store(&candidate{Snapshot: compiled, liveRules: stored && !hasOwnRules, liveObjects: stored && len(folder.Bundles) == 0})
	return nil
}

// candidateFor returns the candidate that is compared with a live snapshot.
func (s *shadow) candidateFor(live *snapshot.Snapshot) *snapshot.Snapshot {
	current := s.current.Load()
	merged := current.merged.Load()
	if merged == nil || merged.live != live {
		merged = &mergedCandidate{live, current.merge(live)}
		current.merged.Store(merged)
	}
	return merged.candidate
}

func (c *candidate) merge(live *snapshot.Snapshot) *snapshot.Snapshot {
	objects := c.Snapshot
	if c.liveObjects {
		objects = live
	}
	settings := objects.Settings
	settings.Guard, settings.Mounted = c.rulesFor(live), live.Mounted
	return objects.WithSettings(settings)
}

func (c *candidate) rulesFor(live *snapshot.Snapshot) *casbin.Policy {
	if c.liveRules && !c.liveObjects {
		return live.Guard
	}
	return c.Guard
}

// Current implements [casbin.Source].
func (s *shadow) Current() casbin.Version {
	return s.current.Load().rulesFor(s.live.Snapshot()).Current()
}
