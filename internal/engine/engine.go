// Package engine answers every question that Postern is asked. A door, such as an
// API or a command, translates its request into a [Call] or a [Query], and the result back.
//
// The engine says what the caller must be allowed, applies the limits, picks one snapshot,
// resolves the entities, decides, tries the shadow policy and writes the audit records.
// Its errors are ready to be returned to a client.
package engine

import (
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/gen/entityresolution/v2/entityresolutionv2connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/engine/snapshot"
)

// revisionWait is how long a request may wait for its minimum revision.
const revisionWait = 5 * time.Second

// Config is what a server's engine works with.
type Config struct {
	Live     *snapshot.Live
	Limits   limits.Limits
	Verifier *identity.Verifier
	// Remote, if set, resolves entities in place of the snapshot's directory.
	Remote entityresolutionv2connect.EntityResolutionServiceClient
	// Shadow, if set, returns the candidate policy to try beside a live one.
	Shadow func(live *snapshot.Snapshot) *snapshot.Snapshot
	// RecordInputs audits claims, context and attributes, which may be personal data.
	RecordInputs bool
}

// AuditFunc takes the records of a call. If it fails, so does the call.
type AuditFunc func(ctx context.Context, records []audit.Record) error

// Engine is safe for concurrent use.
type Engine struct {
	config Config
	audit  AuditFunc
	// pinned, if set, takes the place of the live snapshot.
	pinned *snapshot.Snapshot
}

// New returns a server's engine. It audits through the guard, so it answers only guarded calls.
func New(config Config) *Engine {
	return &Engine{config: config, audit: interceptor.Record}
}

// Offline returns an engine for an operator's tools, whose answers grant nothing. It
// has no audit log and no limits, and takes neither tokens nor claims as entities.
func Offline(policy *snapshot.Snapshot) *Engine {
	discard := func(context.Context, []audit.Record) error { return nil }
	return New(Config{Limits: limits.Unbounded}).At(policy, discard)
}

// At returns the same engine on a fixed snapshot, with another destination for its records.
func (e *Engine) At(policy *snapshot.Snapshot, audit AuditFunc) *Engine {
	return &Engine{config: e.config, audit: audit, pinned: policy}
}

// Snapshot returns the policy in force, once it has reached minRevision.
func (e *Engine) Snapshot(ctx context.Context, minRevision uint64) (*snapshot.Snapshot, error) {
	if e.pinned != nil {
		return e.pinned, nil
	}
	live := e.config.Live
	if current := live.Snapshot(); current.Revision >= minRevision {
		return current, nil
	}
	ctx, cancel := context.WithTimeout(ctx, revisionWait)
	defer cancel()
	reached, err := live.Await(ctx, minRevision)
	if err != nil {
		return nil, connect.NewError(connect.CodeUnavailable,
			fmt.Errorf("min_revision is %d, but this server is still at revision %d", minRevision, live.Snapshot().Revision))
	}
	return reached, nil
}
