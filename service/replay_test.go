package service_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/postern-authz/postern/audit"
	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/operator/replay"
	bundlefiles "github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// candidateFiles takes bob's contractor role and alice's clearance, moves sellers
// to the claim `unit`, and shuts out role:kas.
var candidateFiles = fstest.MapFS{
	"rules.csv": {Data: []byte(rules + "p, role:kas, *, *, *, deny\n")},
	"policy.yaml": {Data: []byte(strings.NewReplacer(
		"[editor, contractor]", "[editor]", "clearance: 3", "clearance: 1", ".department, in: [sales]", ".unit, in: [sales]").Replace(bundle))},
}

// traffic makes calls of which five decisions flip under the candidate. It
// returns the audit log, and the reasons that the callers got.
func traffic(t *testing.T, options ...func(*service.Config)) (log []byte, reasons string) {
	t.Helper()
	var out bytes.Buffer
	writer := audit.NewWriter(&out)
	server := servertest.Start(t, files, append(options, func(config *service.Config) { config.Audit = writer })...)
	seller := multi(t, chain(claims("{'department': 'sales'}")), "read", values(sales), values(lower))
	seller.FulfillableObligationFqns = []string{watermark}
	got, err := v2(t, server, "standard").GetDecisionBulk(t.Context(), bulk(
		multi(t, chain("{'emailAddress': 'BOB@example.com'}"), "delete", handbook),                       // Flips.
		multi(t, chain("{'userName': 'bob', 'roles': ['contractor']}"), "delete", handbook),              // The role is its own.
		multi(t, chain(user("alice"), user("alice")), "read", values(higher), values(engineering), "{}"), // The first flips.
		seller, // The first flips, by its claims.
		multi(t, "{'token': {'jwt': 'garbage'}}", "read", handbook),
		multi(t, "{'registeredResourceValueFqn': '"+designs+"'}", "read", "{'registeredResourceValueFqn': '"+designs+"'}"),
	))
	_, kasErr := v2(t, server, "kas").GetDecision(t.Context(), single(t, chain(user("zoe")), "read", values(sales))) // The call itself flips.
	_, v1Err := v1(t, server, "standard").GetDecisions(t.Context(), servertest.Parse[authzv1.GetDecisionsRequest](t, `{'decisionRequests': [{
		'entityChains': [{'entities': [{'uuid': 'alice'}]}, {'entities': [{'clientId': 'a', 'category': 'CATEGORY_ENVIRONMENT'}]}],
		'resourceAttributes': [{'attributeValueFqns': ['`+medium+`']}]}]}`)) // The first flips.
	if err := errors.Join(err, kasErr, v1Err, writer.Close()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), codesOf(got)
}

func replayUnder(t *testing.T, folder fstest.MapFS, log []byte) *replay.Report {
	t.Helper()
	read, err := bundlefiles.Read(folder, 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	snapshot, _, err := snapshot.Compile(read, snapshot.Options{})
	if err != nil {
		t.Fatal(err)
	}
	report, err := replay.Run(t.Context(), snapshot, bytes.NewReader(log))
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func countShadowDiffs(t *testing.T, log []byte) (count int) {
	t.Helper()
	for reader := audit.NewReader(bytes.NewReader(log)); ; {
		switch record, err := reader.Read(); {
		case errors.Is(err, io.EOF):
			return count
		case err != nil:
			t.Fatal(err)
		case record.Shadow != nil:
			count++
		}
	}
}

func TestReplayAndShadowFindTheSameFlips(t *testing.T) {
	t.Parallel()
	log, reasons := traffic(t, func(config *service.Config) { config.Shadow, config.AuditInputs = candidateFiles, true })
	if report := replayUnder(t, candidateFiles, log); report.Flipped != 5 || countShadowDiffs(t, log) != 5 || len(report.Skipped) != 0 || report.Refused != 2 {
		t.Errorf("the shadow disagrees %d times, and the replay gives %+v", countShadowDiffs(t, log), report)
	}
	same := fstest.MapFS{"rules.csv": {Data: []byte(rules)}, "policy.yaml": {Data: []byte(bundle)}}
	if report := replayUnder(t, same, log); report.Flipped != 0 || report.Replayed != 14 {
		t.Errorf("under the same policy, got %+v", report)
	}

	plain, plainReasons := traffic(t)
	if plainReasons != reasons {
		t.Errorf("the shadow changed the answers from %s to %s", plainReasons, reasons)
	}
	if bytes.Contains(plain, []byte(`"department":`)) {
		t.Error("claims are recorded without the setting")
	}
	report := replayUnder(t, candidateFiles, plain)
	if skipped := report.Skipped["its claims were not recorded; serve with --audit-inputs"]; report.Flipped != 4 || skipped == nil || skipped.Count != 2 {
		t.Errorf("without claims, got %+v", report)
	}
}

func TestShadowRulesBesideAStoreUseItsObjects(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "rules.csv"), adminRules+"p, role:editor, docs.*, *, *, allow")
	server := startStored(t, func(config *service.Config) { config.Shadow = os.DirFS(dir) })
	server.Apply(t, `entities: [{id: "user:zoe", roles: [editor], claims: {a: b}}]`)
	got, err := v2(t, server, "admin").GetDecisionBulk(t.Context(), bulk(multi(t, chain(user("zoe")), "read", values(junior), handbook)))
	records := server.Trail.All()
	records = records[len(records)-2:]
	if codesOf(got) != "ALLOWED NO_MATCH" || records[0].Shadow != nil || records[1].Shadow == nil {
		t.Errorf("got %s, %v, and the records %+v", codesOf(got), err, records)
	}
}
