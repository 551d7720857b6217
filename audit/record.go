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
	"google.golang.org/protobuf/types/known/structpb"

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

// Form is how a question to the API named an entity.
type Form string

// The forms of an entity.
const (
	// ByName is a user name, a client id or a principal.
	ByName Form = "name"
	// ByEmail is an e-mail address.
	ByEmail Form = "email"
	// ByClaims is claims, or a token.
	ByClaims Form = "claims"
	// ByRegistration is a registered resource value.
	ByRegistration Form = "registration"
	// ByResolver is any of these, resolved by a remote server.
	ByResolver Form = "resolver"
)

// Subject is whom a decision is about.
type Subject struct {
	// Principal is "type:id". It is empty if the token was refused.
	Principal string
	ClientID  string
	Roles     []string

	// The rest is set in answers of the API, so that they can be decided again.

	Form  Form
	Email string
	// StoredRoles are those of Roles that came from the policy and not from the question.
	StoredRoles []string
	// Claims came with the question, and Properties from a remote resolver.
	Claims     *structpb.Struct
	Properties []*structpb.Struct
	// ClaimsWithheld is set if there were some, but they are not recorded.
	ClaimsWithheld bool
}

// Shadow is the decision of a candidate policy that disagrees with the live one.
type Shadow struct {
	Decision    decision.Decision
	GuardDigest string
}

// Record is one decision on one resource.
type Record struct {
	// ID is unique. It is all that a refused caller is told.
	ID   string
	Time time.Time
	// Method is the RPC's procedure, or an HTTP method and path.
	Method string
	// Route names the gateway route that had the request, if one did.
	Route   string
	TraceID string

	Subject Subject
	// Chain holds the further subjects of an entity chain.
	Chain []Subject
	// Caller is who asked, when the decision answers a question put to the API.
	// It is empty when the decision guards the call itself.
	Caller string
	// Sender is set if a server got the record from a follower, to the principal of that
	// follower's token. The server vouches for it and for RuleSet; the rest is the sender's word.
	Sender string
	// Follower is the name that the sender gave.
	Follower string

	// Model names the policy model that decided, such as "guard".
	Model string
	// Tenant is set in the apps model.
	Tenant string
	// Application is set if the question named one of the tenant's.
	Application string
	// RuleSet names the rule set that decided, if one did. GuardDigest is then that set's.
	RuleSet      string
	Action       string
	ResourceType string
	Dimensions   map[string]string
	// Resource names a resource that is not described by type and dimensions:
	// its attribute values, or its one name.
	Resource []string
	// List marks the admission of a list, whose rows are filtered afterwards.
	List bool

	// Undeclared marks a method that has neither a resolver nor a declaration.
	Undeclared bool
	// DeniesOnly marks a check that needs no allow, since the server decides on the call's resources.
	DeniesOnly bool

	// These are the rest of a question to the API.
	Context, ActionAttributes, ResourceAttributes *structpb.Struct
	// ContextWithheld is set if one of those three was given, but is not recorded.
	ContextWithheld bool
	AnyAction       bool
	CallerClientID  string
	Fulfillable     []string

	// Shadow is set only if a candidate policy gives the other answer, or other obligations.
	Shadow *Shadow

	// Count is set in a summary, to the number of refused tokens that it stands for.
	Count uint64
	// Truncated is set in a record that was read from a line with text cut. It is written again as such.
	Truncated bool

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
