package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
)

var (
	errSilent = errors.New("the server has gone silent")
	errEnded  = errors.New("the server ended the stream")
	errClosed = errors.New("the follower is closed")
)

// follow reads one stream after another, from each server in turn.
func (f *Follower) follow(ctx context.Context) {
	defer f.disconnect(errClosed)
	started := sync.OnceFunc(func() { close(f.started) })
	timing, servers := f.config.Timing, len(f.config.Servers)
	// logged holds the latest failure of each server, so that an outage is logged once.
	logged := map[string]string{}
	for failures := 0; ; {
		server, opened, patience := f.server(), time.Now(), timing.Silence
		if failures < servers {
			patience = timing.FirstMessage
		}
		err := f.readStream(ctx, server, patience, started)
		if ctx.Err() != nil {
			return
		}
		err = fmt.Errorf("%s: %w", server.Address, err)
		if before := f.disconnect(err); before.connected {
			// Streams end in the ordinary course, as when a token expires.
			f.config.Logger.InfoContext(ctx, "the stream of rules ended", "cause", err)
			clear(logged)
			if time.Since(opened) > timing.Stable {
				failures = 0
			}
		} else if logged[server.Address] != err.Error() {
			logged[server.Address] = err.Error()
			f.config.Logger.WarnContext(ctx, "the rule set cannot be followed; trying again", "error", err)
		}
		failures++
		if failures >= servers {
			started()
		}
		f.serverIndex.Store((f.serverIndex.Load() + 1) % int64(servers))
		if !sleep(f.config.Backoff((failures-1)/servers), ctx.Done()) {
			return
		}
	}
}

func (f *Follower) disconnect(cause error) (before health) {
	return f.updateHealth(func(h *health) { h.connected, h.current, h.streamErr = false, false, cause })
}

// readStream applies what one server sends, and returns why that ended. The request describes
// the rules in force, and a replica that may be behind them refuses.
func (f *Follower) readStream(ctx context.Context, server Server, patience time.Duration, applied func()) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(patience, func() { cancel(errSilent) })
	defer silence.Stop()

	latest := f.state.Load().asUpdate()
	stream, err := server.Client.Follow(ctx, &posternv1.FollowRequest{
		RuleSet: f.config.RuleSet, FollowerId: f.id, Revision: latest.revision,
		LiveChecksum: latest.live.getVersion().GetChecksum(), ShadowChecksum: latest.shadow.getVersion().GetChecksum(),
		LiveTime: latest.live.getVersion().GetTime(),
	})
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	defer stream.Close()
	defer cancel(nil) // Otherwise Close would wait for the server's end of the stream.

	whole := new(posternv1.FollowResponse)
	for stream.Receive() {
		silence.Stop()
		message := stream.Msg()
		whole.LivePart = append(whole.LivePart, message.GetLivePart()...)
		whole.ShadowPart = append(whole.ShadowPart, message.GetShadowPart()...)
		whole.State = message.GetState()
		switch size := max(len(whole.GetLivePart()), len(whole.GetShadowPart())); {
		case size > ruleset.MaxEncodedBytes:
			return fmt.Errorf("a version is larger than %d bytes", ruleset.MaxEncodedBytes)
		case whole.GetState() != nil:
			if latest, err = latest.next(whole, f.config.Options); err != nil {
				return err
			}
			whole = new(posternv1.FollowResponse)
			f.apply(ctx, latest)
			applied()
		case size == 0:
			f.confirm(ctx)
		}
		silence.Reset(f.config.Timing.Silence)
	}
	return cmp.Or(context.Cause(ctx), stream.Err(), errEnded)
}

// apply puts an update in force and on disk, unless its live rules are refused.
func (f *Follower) apply(ctx context.Context, u update) {
	refusal, usable := u.refusal(), u.live.refusal == nil
	var replaced *state
	if usable {
		replaced = f.publish(u)
	}
	before := f.updateHealth(func(h *health) {
		if !h.connected {
			h.streams++
		}
		h.connected, h.current, h.versionErr = true, usable, refusal
		if usable {
			h.confirmed = time.Now()
		}
	})
	f.reportDue.send()
	if refusal != nil && (before.versionErr == nil || before.versionErr.Error() != refusal.Error()) {
		f.config.Logger.ErrorContext(ctx, "rules were not loaded; the last good ones stay in force", "error", refusal)
	}
	if usable {
		f.logChange(ctx, replaced, u)
		f.save(ctx)
	}
}

func (f *Follower) logChange(ctx context.Context, before *state, u update) {
	logger := f.config.Logger
	if u.live.policy == before.Policy {
		return
	}
	if u.revision != 0 && u.revision < before.Revision { // A set from files has no revision.
		logger.WarnContext(ctx, "the server has gone back to an earlier revision, as after a restore", "from", before.Revision, "to", u.revision)
	}
	for _, warning := range u.live.policy.Warnings() {
		logger.WarnContext(ctx, "policy warning", "problem", warning.String())
	}
	logger.InfoContext(ctx, "policy loaded", "version", u.live.version.GetNumber(), "revision", u.revision, "guard_digest", u.live.policy.Digest())
}

// confirm takes a heartbeat, which vouches for the latest state of its stream.
func (f *Follower) confirm(ctx context.Context) {
	before := f.updateHealth(func(h *health) {
		if h.current {
			h.confirmed = time.Now()
		}
	})
	if before.current && f.cache != nil && !f.cache.touch() && f.cache.isNeglected() {
		f.save(ctx)
	}
}

// restore puts the rules on disk in force, if they pass every check that the server's must.
func (f *Follower) restore(ctx context.Context) {
	message, confirmed, err := f.cache.load()
	if message == nil && err == nil {
		return
	}
	var restored update
	if err == nil {
		restored, err = update{}.next(message, f.config.Options)
	}
	if err == nil {
		err = restored.live.refusal
	}
	if err != nil {
		err = fmt.Errorf("the cache %s is refused: %w", f.cache.path, err)
		f.updateHealth(func(h *health) { h.cacheErr = err })
		f.config.Logger.ErrorContext(ctx, "the rules on disk are not used", "error", err)
		return
	}
	f.publish(restored)
	f.updateHealth(func(h *health) { h.confirmed = confirmed })
	f.config.Logger.InfoContext(ctx, "policy loaded from disk", "version", restored.live.version.GetNumber(), "revision", restored.revision,
		"guard_digest", restored.live.policy.Digest(), "age", time.Since(confirmed).Round(time.Second).String())
}

func (f *Follower) save(ctx context.Context) {
	if f.cache == nil {
		return
	}
	err := f.cache.save(f.state.Load().message())
	if err != nil && !f.saveFailing {
		f.config.Logger.ErrorContext(ctx, "the rules are in force, but not on disk; a restart needs the server", "error", err)
	}
	f.saveFailing = err != nil
}
