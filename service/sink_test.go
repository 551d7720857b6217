package service_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func auditTo(sink audit.Sink) func(*service.Config) {
	return func(config *service.Config) { config.Audit = sink }
}

func TestConcurrentCallsEachGetTheirOwnAuditLine(t *testing.T) {
	t.Parallel()
	const calls = 200
	var log bytes.Buffer
	writer := audit.NewWriter(&log)
	client := v2(t, servertest.Start(t, nil, auditTo(writer)), "admin")
	testkit.Together(calls, func(i int) {
		if _, err := client.GetDecision(t.Context(), single(t, chain(user(fmt.Sprint("u", i))), fmt.Sprint("u", i), handbook)); err != nil {
			t.Error(err)
		}
	})
	if err := writer.Close(); err != nil {
		t.Fatal(err)
	}
	admissions, answers := 0, map[string]bool{}
	for line := range bytes.Lines(log.Bytes()) {
		var record struct {
			Subject  string `json:"subject"`
			Action   string `json:"action"`
			Caller   string `json:"caller"`
			Decision string `json:"decision"`
		}
		switch err := json.Unmarshal(line, &record); {
		case err == nil && record.Subject == "user:caller" && record.Caller == "" && record.Decision == "allow":
			admissions++
		case err == nil && record.Subject == "user:"+record.Action && record.Caller == "user:caller" && record.Decision == "deny":
			answers[record.Subject] = true
		default:
			t.Fatalf("%s: %v", line, err)
		}
	}
	if admissions != calls || len(answers) != calls {
		t.Errorf("got %d admissions and %d answers for %d calls", admissions, len(answers), calls)
	}
}

func TestASinkMayKeepItsRecords(t *testing.T) {
	t.Parallel()
	kept := make(chan []audit.Record, 2)
	server := servertest.Start(t, nil, auditTo(audit.SinkFunc(func(_ context.Context, records []audit.Record) error {
		kept <- records
		return nil
	})))
	if _, err := v2(t, server, "admin").GetDecision(t.Context(), single(t, chain(user("a")), "read", handbook)); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"user:caller", "user:a"} {
		if got := <-kept; got[0].Subject.Principal != want {
			t.Errorf("the record of %s became %+v", want, got)
		}
	}
}

func TestASinkThatEditsDimensionsChangesNoLaterDecision(t *testing.T) {
	t.Parallel()
	rules := servertest.Files{"rules.csv": "p, role:r, authorization.decision, read, *, allow\np, role:r, authorization.decision, read, self=false, deny\n"}
	server := servertest.Start(t, rules, auditTo(audit.SinkFunc(func(_ context.Context, records []audit.Record) error {
		records[0].Dimensions["self"] = "redacted"
		return nil
	})))
	client := authorizationv2connect.NewAuthorizationServiceClient(server.As(t, "r"), server.URL)
	for range 2 {
		if _, err := client.GetDecision(t.Context(), single(t, chain(user("other")), "read", handbook)); connect.CodeOf(err) != connect.CodePermissionDenied {
			t.Fatalf("got %v", err)
		}
	}
}
