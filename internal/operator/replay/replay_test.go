package replay_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/operator/replay"
)

func TestRecordsKeepTheirOwnSubjects(t *testing.T) {
	t.Parallel()
	rules, err := casbin.Parse([]casbin.File{{Name: "p.csv", Data: []byte("p, role:a, doc, read, id=1, allow\np, role:b, doc, read, id=2, allow")}})
	if err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	for _, rest := range []string{
		`"decision":"allow","dimensions":{"id":"1"},"decision_id":"A","roles":["a"]`,
		`"decision":"deny","dimensions":{"id":"2"},"same_as":"A"`,
		`"decision":"allow","dimensions":{"id":"1"},"same_as":"A"`,
		`"decision":"allow","dimensions":{"id":"2"},"decision_id":"B","roles":["b"]`,
		`"decision":"deny","dimensions":{"id":"1"},"same_as":"B"`,
		`"decision":"allow","dimensions":{"id":"1"},"same_as":"A"`,
		`"decision":"deny","dimensions":{"id":"1"}`,
	} {
		log.WriteString(`{"msg":"authorization decision","model":"guard","caller":"client:c","subject":"user:alice","form":"name","action":"read","resource_type":"doc",` + rest + "}\n")
	}
	report, err := replay.Run(t.Context(), snapshot.New(model.Settings{Guard: rules}), strings.NewReader(log.String()))
	if err != nil || report.Replayed != 7 || report.Flipped != 0 {
		t.Errorf("got %+v, %v; want 7 replayed and none flipped", report, err)
	}
}

func TestARewrittenFieldIsNamed(t *testing.T) {
	t.Parallel()
	for field, want := range map[string]string{
		`"timestamp":"2026-03-02 14:00:00Z"`: "its timestamp is not in the form of RFC 3339",
		`"revision":"7"`:                     "its field revision does not have the type that the server writes",
	} {
		log := strings.NewReader(`{"msg":"authorization decision","decision":"allow",` + field + "}")
		report, err := replay.Run(t.Context(), snapshot.New(model.Settings{}), log)
		if err != nil || report.Skipped[want] == nil {
			t.Errorf("%s: got %+v, %v; want it skipped because %s", field, report, err, want)
		}
	}
}

func TestOnlyTheGuardsPartOfARemoteMethodIsReplayed(t *testing.T) {
	t.Parallel()
	rules, err := casbin.Parse([]casbin.File{{Name: "p.csv", Data: []byte("p, user:bob, *, *, *, deny")}})
	if err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	for _, rest := range []string{
		`"subject":"user:alice","model":"guard","resource_type":"a.B","denies_only":true`,
		`"subject":"user:bob","model":"guard","resource_type":"a.B","denies_only":true`,
		`"subject":"user:bob","model":"relations","resource_type":"object","resource":["project:web"]`,
	} {
		log.WriteString(`{"msg":"authorization decision","decision":"allow","method":"/a.B/Get","action":"reader",` + rest + "}\n")
	}
	report, err := replay.Run(t.Context(), snapshot.New(model.Settings{Guard: rules}), strings.NewReader(log.String()))
	if err != nil || report.Replayed != 2 || report.Flipped != 1 || len(report.Skipped) != 1 {
		t.Errorf("got %+v, %v; want 2 replayed, 1 flipped and 1 skipped", report, err)
	}
}

func TestFollowersRecordsAreNotTakenForTheServers(t *testing.T) {
	t.Parallel()
	const start = `{"msg":"authorization decision","decision":"allow","model":"guard","subject":"user:a","action":"read","resource_type":"doc"`
	log := start + "}\n" + start + `,"sender":"client:notes"}` + "\n" + start + `,"sender":"client:notes","caller":"user:b","truncated":true}`
	report, err := replay.Run(t.Context(), snapshot.New(model.Settings{Guard: casbin.Builtin()}), strings.NewReader(log))
	if err != nil || report.Flipped != 1 || report.Followers != 2 || len(report.Skipped) > 0 {
		t.Errorf("got %+v, %v; want the server's own record flipped, and the others passed over", report, err)
	}

	rules := guard.Compile(ruleset.Encode([]casbin.File{{Name: "p.csv", Data: []byte("p, user:a, doc, read, *, allow")}}, ""), nil)
	policy := snapshot.New(model.Settings{Mounted: map[string]*ruleset.Rules{"notes": rules}})
	report, err = replay.RunRuleSet(t.Context(), policy, strings.NewReader(start+`,"sender":"client:notes","rule_set":"notes"}`), "notes")
	if err != nil || report.Replayed != 1 || report.Flipped != 0 {
		t.Errorf("got %+v, %v; want the record replayed by the set that is named", report, err)
	}
}
