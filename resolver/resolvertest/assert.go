package resolvertest

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
)

// Allowed stops the test unless a call succeeded. If the guard refused it, the
// failure shows the audit record, which has the cause that the caller is not told.
func (e *Env) Allowed(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatalf("want the call to be allowed, but %s", e.outcome(err))
	}
}

// Denied stops the test unless the policy refused a call, and returns the record
// of that. A resolver's error looks the same to the caller, but does not pass:
// see [Env.Unresolved].
func (e *Env) Denied(tb testing.TB, err error) audit.Record {
	tb.Helper()
	return e.refused(tb, err, "the policy to deny the call", func(record audit.Record) bool {
		return !isUnresolved(record) && record.Decision.Code != decision.InvalidSubject
	})
}

// Unresolved stops the test unless a call was refused because its resolver failed, as for
// an unknown id, or its resource is malformed, with an error whose text contains cause.
func (e *Env) Unresolved(tb testing.TB, err error, cause string) {
	tb.Helper()
	e.refused(tb, err, fmt.Sprintf("the resolver to fail with %q", cause), func(record audit.Record) bool {
		return isUnresolved(record) && strings.Contains(record.Decision.Detail, cause)
	})
}

func isUnresolved(record audit.Record) bool {
	return record.Decision.Code == decision.Error || record.Decision.Code == decision.InvalidResource
}

func (e *Env) refused(tb testing.TB, err error, want string, isWanted func(audit.Record) bool) audit.Record {
	tb.Helper()
	record, permissionDenied, found := e.recordOf(err)
	if !found || !permissionDenied || !isWanted(record) {
		tb.Fatalf("want %s, but %s", want, e.outcome(err))
	}
	return record
}

// refusalText ends the message of each of the guard's refusals, under every transport.
var refusalText = regexp.MustCompile(`(permission denied)? \(decision ([0-9a-f-]+)\)`)

// recordOf finds a refusal's record by its decision id, so that calls made in parallel are not confused.
func (e *Env) recordOf(err error) (_ audit.Record, permissionDenied, found bool) {
	if err == nil {
		return audit.Record{}, false, false
	}
	var id string
	if refusal, ok := errors.AsType[*connect.Error](err); ok {
		id, permissionDenied = refusal.Meta().Get(interceptor.DecisionIDHeader), refusal.Code() == connect.CodePermissionDenied
	} else if match := refusalText.FindStringSubmatch(err.Error()); match != nil {
		// The errors of grpc-go and of connect-go v2 have no metadata.
		id, permissionDenied = match[2], match[1] != ""
	}
	for _, record := range e.Records() {
		if record.ID == id {
			return record, permissionDenied, true
		}
	}
	return audit.Record{}, false, false
}

func (e *Env) outcome(err error) string {
	if err == nil {
		return "it succeeded"
	}
	record, _, found := e.recordOf(err)
	if !found {
		return fmt.Sprintf("it failed, and not by a decision of the guard: %v", err)
	}
	refusal := err.Error()
	if connectErr, ok := errors.AsType[*connect.Error](err); ok {
		refusal = connectErr.Code().String()
	}
	lines := []string{fmt.Sprintf("the guard refused it with %s (%s)", refusal, record.Decision.Code)}
	add := func(label string, known bool, format string, args ...any) {
		if known {
			lines = append(lines, "  "+label+": "+fmt.Sprintf(format, args...))
		}
	}
	add("method", true, "%s", record.Method)
	add("caller", record.Subject.Principal != "", "%s with roles %q", record.Subject.Principal, record.Subject.Roles)
	add("asked the server", len(record.Resource) > 0, "%s %s", record.Action, strings.Join(record.Resource, " "))
	add("asked", record.ResourceType != "" && len(record.Resource) == 0, "%s %s %q", record.Action, record.ResourceType, record.Dimensions)
	add("rule", record.Decision.Rule != "", "%s (%s)", record.Decision.Rule, record.Decision.Source())
	add("cause", record.Decision.Detail != "", "%s", record.Decision.Detail)
	return strings.Join(lines, "\n")
}
