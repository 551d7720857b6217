// Package limits holds the bounds on what a server accepts.
package limits

import (
	"cmp"
	"fmt"
	"math"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"
)

// Limits bound requests and policy files. A zero field means its default.
type Limits struct {
	MessageBytes        int   `help:"Bytes in a request message, after inflation (4 MiB)."`
	TokenBytes          int   `help:"Bytes in a token (64 KiB)."`
	RolesPerToken       int   `help:"Roles in a token (1000)."`
	FQNsPerResource     int   `help:"Attribute values of one resource (20)."                name:"fqns-per-resource"`
	EntitiesPerChain    int   `help:"Entities in a chain (10)."`
	ResourcesPerRequest int   `help:"Resources in a request (1000)."`
	RequestsPerCall     int   `help:"Requests in a bulk call (200)."`
	DecisionsPerCall    int   `help:"Decisions in a call (20000)."`
	Obligations         int   `help:"Fulfillable obligations in a request (50)."`
	Nesting             int   `help:"Levels of nesting in claims or context (64)."`
	LineBytes           int   `help:"Bytes in a CSV line (1 MiB)."`
	FileBytes           int64 `help:"Bytes in a policy file (256 MiB)."`
	FollowerAuditBytes  int   `help:"Bytes a second of audit records from one principal's followers; twice that for one rule set, and four times in all (1 MiB)."`
}

// Unbounded lets a call have one request, of any size.
var Unbounded = Limits{
	RequestsPerCall: 1, RolesPerToken: math.MaxInt, FQNsPerResource: math.MaxInt, EntitiesPerChain: math.MaxInt,
	ResourcesPerRequest: math.MaxInt, DecisionsPerCall: math.MaxInt, Obligations: math.MaxInt, Nesting: math.MaxInt,
}

// WithDefaults fills in the zero fields, and refuses negative ones.
func (l Limits) WithDefaults() (Limits, error) {
	filled := Limits{
		MessageBytes:        cmp.Or(l.MessageBytes, 4<<20),
		TokenBytes:          cmp.Or(l.TokenBytes, 64<<10),
		RolesPerToken:       cmp.Or(l.RolesPerToken, 1000),
		FQNsPerResource:     cmp.Or(l.FQNsPerResource, 20),
		EntitiesPerChain:    cmp.Or(l.EntitiesPerChain, 10),
		ResourcesPerRequest: cmp.Or(l.ResourcesPerRequest, 1000),
		RequestsPerCall:     cmp.Or(l.RequestsPerCall, 200),
		DecisionsPerCall:    cmp.Or(l.DecisionsPerCall, 20_000),
		Obligations:         cmp.Or(l.Obligations, 50),
		Nesting:             cmp.Or(l.Nesting, 64),
		LineBytes:           cmp.Or(l.LineBytes, 1<<20),
		FileBytes:           cmp.Or(l.FileBytes, 256<<20),
		FollowerAuditBytes:  cmp.Or(l.FollowerAuditBytes, 1<<20),
	}
	least := min(l.MessageBytes, l.TokenBytes, l.RolesPerToken, l.FQNsPerResource, l.EntitiesPerChain,
		l.ResourcesPerRequest, l.RequestsPerCall, l.DecisionsPerCall, l.Obligations, l.Nesting, l.LineBytes, l.FollowerAuditBytes)
	if least < 0 || l.FileBytes < 0 {
		return Limits{}, fmt.Errorf("a limit is %d, but limits must be positive", min(int64(least), l.FileBytes))
	}
	return filled, nil
}

// EntitiesPerCall is as many entities as the largest bulk call can name.
func (l Limits) EntitiesPerCall() int { return l.RequestsPerCall * l.EntitiesPerChain }

// Counts checks the lengths of a request's lists. It is a type of its own because the methods of [Limits] are public API.
type Counts Limits

// CheckRequests refuses too many requests in one call.
func (l Counts) CheckRequests(count int) error {
	return Check(count, l.RequestsPerCall, "requests per call")
}

// CheckResources refuses too many resources in one request.
func (l Counts) CheckResources(count int) error {
	return Check(count, l.ResourcesPerRequest, "resources per request")
}

// CheckEvaluations refuses too many evaluations in one request.
func (l Counts) CheckEvaluations(count int) error {
	return Check(count, l.ResourcesPerRequest, "evaluations per request")
}

// CheckFQNs refuses too many attribute values on one resource.
func (l Counts) CheckFQNs(count int) error {
	return Check(count, l.FQNsPerResource, "FQNs per resource")
}

// CheckObligations refuses too many fulfillable obligations.
func (l Counts) CheckObligations(count int) error {
	return Check(count, l.Obligations, "fulfillable obligations per request")
}

// CheckNesting refuses claims or a context that nest too deeply.
func (l Limits) CheckNesting(what string, object *structpb.Struct) error {
	if object != nil && nestsDeeper(structpb.NewStructValue(object), l.Nesting) {
		return connect.NewError(connect.CodeInvalidArgument,
			fmt.Errorf("nesting in %s is past the limit of %d levels", what, l.Nesting))
	}
	return nil
}

// Check refuses a count that is past its limit. The unit reads as in "resources per request".
func Check(count, limit int, unit string) error {
	if count > limit {
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%d is past the limit of %d %s", count, limit, unit))
	}
	return nil
}

func nestsDeeper(value *structpb.Value, levels int) bool {
	if value.GetStructValue() == nil && value.GetListValue() == nil {
		return false
	}
	if levels == 0 {
		return true
	}
	for _, field := range value.GetStructValue().GetFields() {
		if nestsDeeper(field, levels-1) {
			return true
		}
	}
	for _, element := range value.GetListValue().GetValues() {
		if nestsDeeper(element, levels-1) {
			return true
		}
	}
	return false
}
