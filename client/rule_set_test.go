package client_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/client"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
)

const twoRuleSets = `
guard:
  rule_sets:
    - name: notes
      live:
        files:
          - {name: rules.csv, text: "p, user:bob, notes.note, read, team=web, allow"}
    - name: domains
      live:
        files:
          - {name: rules.csv, text: "p, reader, web, notes.note, read\ng, bob, reader, web\n"}
          - name: model.conf
            text: |
              [request_definition]
              r = sub, team, obj, act
              [policy_definition]
              p = sub, team, obj, act
              [role_definition]
              g = _, _, _
              [policy_effect]
              e = some(where (p.eft == allow))
              [matchers]
              m = g(r.sub, p.sub, r.team) && r.team == p.team && r.obj == p.obj && r.act == p.act
`

func TestANamedRuleSetDecidesAndFilters(t *testing.T) {
	t.Parallel()
	central := callerOf(t, servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t))), "admin")
	if _, err := central.Apply(t.Context(), &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, twoRuleSets)}); err != nil {
		t.Fatal(err)
	}
	// The server's own rules allow an admin everything, which no set does.
	subject := client.Claims{"sub": "bob", "roles": []string{"admin"}}
	for _, ruleSet := range []string{"notes", "domains", "unknown"} {
		filter, err := central.Filter(t.Context(), subject, "read", client.Typed{RuleSet: ruleSet, Type: "notes.note"})
		if err != nil && ruleSet != "unknown" {
			t.Fatal(err)
		}
		none, err := central.Filter(t.Context(), alice, "read", client.Typed{RuleSet: ruleSet, Type: "notes.note"})
		if (err != nil && ruleSet != "unknown") || none.Allows(teamNote("web", "open").Dimensions) {
			t.Errorf("%s: a subject without rules got a filter that allows, or %v", ruleSet, err)
		}
		for _, team := range []string{"web", "hr", "*"} {
			note := teamNote(team, "open")
			note.RuleSet = ruleSet
			allowed, err := central.Check(t.Context(), subject, "read", note)
			if want := team == "web" && ruleSet != "unknown"; err != nil || allowed != want || filter.Allows(note.Dimensions) != want {
				t.Errorf("%s, team %s: the check says %t (%v), and the filter %t", ruleSet, team, allowed, err, filter.Allows(note.Dimensions))
			}
		}
	}
}

func TestAServerThatKnowsNoRuleSetsGivesNoFilterOfItsOwnRules(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	older := serveCounted(t, func(_ int64, w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(strings.NewReader(strings.Replace(string(body), "ruleSet", "unknown", 1)))
		server.ServeHTTP(w, r)
	})
	central := mustNew(t, older.URL, fixedToken(server.Issuer.Token(t, "caller", "asker")))
	_, err := central.Filter(t.Context(), alice, "read", client.Typed{RuleSet: "notes", Type: "notes.note"})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "unknown field")
}
