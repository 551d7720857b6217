// Package audit records authorization decisions.
//
// Every decision, allow or deny, becomes one [Record] and goes to a [Sink].
// [OpenFile] and [NewWriter] write a JSON line for each; [NewLogger] hands them
// to log/slog.
package audit

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"

	"github.com/postern-authz/postern/decision"
)

// Sink receives records. It must be safe for concurrent use.
type Sink interface {
	// Write takes the records of one call. An error means that they may not be
	// kept, and by default fails that call. Write must not modify the records.
	Write(ctx context.Context, records []Record) error
}

// SinkFunc makes a function a [Sink].
type SinkFunc func(ctx context.Context, records []Record) error

// Write calls f.
func (f SinkFunc) Write(ctx context.Context, records []Record) error { return f(ctx, records) }

// Subject is whom a decision is about.
type Subject struct {
	// Principal is "type:id". It is empty if the token was refused.
	Principal string   `json:"subject"`
	ClientID  string   `json:"client_id,omitempty"`
	Roles     []string `json:"roles,omitempty"`
}

// Record is one decision on one resource.
type Record struct {
	// ID is unique. A refused caller is told it, and nothing else.
	ID   string
	Time time.Time
	// Method is the RPC's procedure, or an HTTP method and path.
	Method  string
	TraceID string

	Subject Subject
	// Chain holds the further subjects of an entity chain.
	Chain []Subject
	// Caller is who asked, when the decision answers a question put to the API.
	// It is empty when the decision guards the call itself.
	Caller string

	// Model names the policy model that decided, such as "guard".
	Model string
	// Tenant is set in the apps model.
	Tenant       string
	Action       string
	ResourceType string
	Dimensions   map[string]string
	// Resource names a resource that is not described by type and dimensions:
	// its attribute values, its registered name, or the path under path rules.
	Resource []string
	// List marks the admission of a list, whose rows are filtered afterwards.
	List bool

	Decision    decision.Decision
	Revision    uint64
	GuardDigest string
}

// NewID returns a decision id: a version 7 UUID, so that ids sort by time.
func NewID(now time.Time) string {
	// Ids only have to be unique. The uuid package would take a lock and read
	// the system's random source for each of the thousands in a bulk call.
	var id uuid.UUID
	binary.BigEndian.PutUint64(id[:8], uint64(now.UnixMilli())<<16|0x7000|rand.Uint64N(1<<12)) //nolint:gosec // see above
	binary.BigEndian.PutUint64(id[8:], 1<<63|rand.Uint64N(1<<62))                              //nolint:gosec // see above
	return id.String()
}
