package guard

import (
	"context"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/guardhook"
)

// This file has what a guard does when its source follows a rule set on a server.

// attach makes the guard tell its source about its methods and records, if that is a follower.
func (g *Guard) attach(source casbin.Source) error {
	g.follower = guardhook.Of(source)
	if g.follower == nil {
		return nil
	}
	local := g.sink
	g.sink = audit.SinkFunc(func(ctx context.Context, records []audit.Record) error {
		err := local.Write(ctx, records)
		// Otherwise the call is refused, and the server's log must not show it as allowed.
		if err == nil || g.auditBestEffort {
			g.follower.Enqueue(records)
		}
		return err
	})
	return g.follower.Attach(g.registry, g.meters)
}

// backend returns what decides for a unary call. Under a follower that is the version that admitted
// it, so that a push cannot let through a call that neither the old rules nor the new ones allow.
func (c *call) backend() backend {
	if granted := c.latest.Load(); granted != nil && c.guard.follower != nil {
		return granted.backend
	}
	return c.guard.current()
}

// noteOtherRequests keeps the server from taking the methods for all that the rules are asked about.
func (g *Guard) noteOtherRequests() {
	if g.follower != nil {
		g.follower.NoteOtherRequests()
	}
}
