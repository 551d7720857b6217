package service_test

import (
	"io/fs"
	"net/http"
	"testing"
	"testing/fstest"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestAnIdleFollowerOutlastsEveryTimeout(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil, func(config *service.Config) {
		config.RuleSets = map[string]fs.FS{"notes": fstest.MapFS{"rules.csv": {Data: []byte("p, role:a, notes.note, read, *, allow")}}}
	})
	hasty := serveWithTimeouts(t, server, service.Timeouts{Header: 2 * brief, Request: 2 * brief, Reply: 2 * brief, Idle: 2 * brief})
	for name, client := range map[string]*http.Client{"HTTP/1.1": {Transport: new(http.Transport)}, "HTTP/2": testkit.HTTP2Client(t)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			followers := posternv1connect.NewFollowerServiceClient(testkit.WithToken(client, server.Issuer.Token(t, "notes", "admin")), "http://"+hasty.address)
			stream, err := followers.Follow(t.Context(), &posternv1.FollowRequest{RuleSet: "notes", FollowerId: name})
			if err != nil {
				t.Fatal(err)
			}
			for _, what := range []string{"the files", "the state", "a heartbeat"} {
				if !stream.Receive() {
					t.Fatalf("the stream ended before %s: %v", what, stream.Err())
				}
			}
		})
	}
}
