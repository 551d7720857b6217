package console_test

import (
	"testing"
	"time"

	"github.com/postern-authz/postern/audit"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
)

func TestAFollowersDecisionShowsWhoSentIt(t *testing.T) {
	t.Parallel()
	server := serve(t, policy(t))
	page := visit(t, server, "#/decisions")
	page.wantText(".state h2", "No decisions yet")
	now := time.Now()
	lines := audit.AppendJSON(nil, []audit.Record{{
		ID: audit.NewID(now), Time: now, Subject: audit.Subject{Principal: "user:alice"}, Caller: "user:root",
		Model: "guard", ResourceType: "notes.note", Action: "read",
	}})
	followers := posternv1connect.NewFollowerServiceClient(server.As(t, "admin"), server.URL)
	if _, err := followers.SendRecords(t.Context(), &posternv1.SendRecordsRequest{RuleSet: "notes", Follower: "<b>pod</b>", Lines: lines}); err != nil {
		t.Fatal(err)
	}
	page.wantText(".decisions .who .hint", "sent by user:caller as <b>pod</b>")
	page.wantAll(".decisions", "user:alice", "rule set notes", "from a follower")
}
