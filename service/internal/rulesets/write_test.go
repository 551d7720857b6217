package rulesets_test

import (
	"fmt"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestPushPromoteAndPull(t *testing.T) {
	t.Parallel()
	onEachStore(t, func(t *testing.T, newStore func(testing.TB) string) {
		t.Helper()
		f, ctx := start(t, newStore(t)), t.Context()
		sets := f.sets("admin")
		written := filesOf("b/rules.csv", "\ufeff# Who reads.  \r\np,user:ann,notes.note,read,*,allow", "latin.csv", "# caf\xe9\n")
		dry, err := sets.PushRuleSet(ctx, &posternv1.PushRuleSetRequest{Name: "notes", Files: written, DryRun: true})
		must(t, err)
		want(t, "a dry run changes", dry.GetChange().GetChanged(), true)
		want(t, "after a dry run", f.code("notes", "ann"), "UNKNOWN_RESOURCE")

		first := f.push("notes", written)
		want(t, "revision", first.GetRevision(), 1)
		want(t, "author", first.GetRuleSet().GetLive().GetAuthor(), "user:caller")
		want(t, "after a push", f.code("notes", "ann"), "ALLOWED")
		want(t, "the same again changes", f.push("notes", written).GetChanged(), false)

		shadow := f.pushShadow("notes", allowing("bob")).GetRuleSet().GetShadow()
		want(t, "under a shadow", f.code("notes", "bob"), "NO_MATCH")
		_, err = sets.PromoteRuleSet(ctx, &posternv1.PromoteRuleSetRequest{Name: "notes", ExpectedChecksum: "other"})
		servertest.WantError(t, err, connect.CodeAborted, "not the expected one")
		promoted, err := sets.PromoteRuleSet(ctx, &posternv1.PromoteRuleSetRequest{Name: "notes", ExpectedChecksum: shadow.GetChecksum()})
		must(t, err)
		want(t, "the promoted version", promoted.GetChange().GetRuleSet().GetLive().GetNumber(), 2)
		_, err = sets.PromoteRuleSet(ctx, &posternv1.PromoteRuleSetRequest{Name: "notes"})
		servertest.WantError(t, err, connect.CodeFailedPrecondition, "no shadow")

		f.pushShadow("notes", allowing("cy"))
		_, err = sets.DropRuleSetShadow(ctx, &posternv1.DropRuleSetShadowRequest{Name: "notes"})
		must(t, err)
		_, err = sets.PullRuleSet(ctx, &posternv1.PullRuleSetRequest{Name: "notes", Which: &posternv1.PullRuleSetRequest_Shadow{Shadow: true}})
		servertest.WantError(t, err, connect.CodeNotFound, "no shadow")

		restarted := start(t, f.Store)
		want(t, "after a restart", restarted.code("notes", "bob"), "ALLOWED")
		pulled, err := restarted.sets("admin").PullRuleSet(ctx, &posternv1.PullRuleSetRequest{Name: "notes", Which: &posternv1.PullRuleSetRequest_Version{Version: 1}})
		servertest.WantMessage(t, pulled.GetFiles(), err, written)
	})
}

func TestEachRollbackGoesFurtherBack(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	rollback := func(request *posternv1.RollbackRuleSetRequest, wantUser, wantVersion string) {
		t.Helper()
		request.Name = "notes"
		response, err := f.sets("notes-writer").RollbackRuleSet(t.Context(), request)
		must(t, err)
		live := response.GetChange().GetRuleSet().GetLive()
		want(t, "version", fmt.Sprintf("%d restores %d", live.GetNumber(), live.GetRestores()), wantVersion)
		want(t, wantUser, f.code("notes", wantUser), "ALLOWED")
	}
	for _, user := range []string{"one", "two", "three"} {
		f.push("notes", allowing(user))
	}
	rollback(&posternv1.RollbackRuleSetRequest{ExpectedVersion: new(uint64(3))}, "two", "4 restores 2")
	_, err := f.sets("admin").RollbackRuleSet(t.Context(), &posternv1.RollbackRuleSetRequest{Name: "notes", ExpectedVersion: new(uint64(3))})
	servertest.WantError(t, err, connect.CodeAborted, "is at version 4")
	f.push("notes", allowing("five"))
	rollback(&posternv1.RollbackRuleSetRequest{}, "two", "6 restores 4")
	rollback(&posternv1.RollbackRuleSetRequest{}, "one", "7 restores 1")
	_, err = f.sets("admin").RollbackRuleSet(t.Context(), &posternv1.RollbackRuleSetRequest{Name: "notes"})
	servertest.WantError(t, err, connect.CodeFailedPrecondition, "no version before")
	rollback(&posternv1.RollbackRuleSetRequest{Version: 3}, "three", "8 restores 3")
	rollback(&posternv1.RollbackRuleSetRequest{Version: 8}, "three", "8 restores 3")
}

func TestTwentyVersionsAreKeptAndAPushWritesOneOfThem(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	for i := range 24 {
		f.push("notes", allowing(fmt.Sprint("u", i)))
	}
	opened, err := store.Open(t.Context(), f.Store)
	must(t, err)
	defer opened.Close()
	cursor, err := opened.Load(t.Context(), func(store.Object) error { return nil })
	must(t, err)
	// Dropping the oldest needs no right to delete.
	_, err = f.sets("notes-writer").PushRuleSet(t.Context(), &posternv1.PushRuleSetRequest{Name: "notes", Files: allowing("last")})
	must(t, err)
	entries, err := opened.Since(t.Context(), cursor)
	must(t, err)
	var logged []string
	for _, object := range entries[0].Objects {
		logged = append(logged, fmt.Sprint(object.Key, " ", object.Value != nil))
	}
	want(t, "the log", strings.Join(logged, ", "), "notes/5 false, notes/24 true, notes true")
	versions := f.history("notes").GetVersions()
	want(t, "versions", fmt.Sprint(len(versions), versions[0].GetNumber(), versions[len(versions)-1].GetNumber()), "20 25 6")
	_, err = f.sets("admin").RollbackRuleSet(t.Context(), &posternv1.RollbackRuleSetRequest{Name: "notes", Version: 5})
	servertest.WantError(t, err, connect.CodeNotFound, "the last 20 are kept")
}

func TestConcurrentPushesThroughTwoReplicasLoseNoVersion(t *testing.T) {
	t.Parallel()
	onEachStore(t, func(t *testing.T, newStore func(testing.TB) string) {
		t.Helper()
		url := newStore(t)
		replicas := []fixture{start(t, url), start(t, url)}
		testkit.Together(8, func(i int) {
			request := &posternv1.PushRuleSetRequest{Name: "notes", Files: allowing(fmt.Sprint("u", i))}
			if _, err := replicas[i%2].sets("admin").PushRuleSet(t.Context(), request); err != nil {
				t.Error(err)
			}
		})
		checksums := map[string]bool{}
		for i, version := range start(t, url).history("notes").GetVersions() {
			want(t, "number", int(version.GetNumber()), 8-i) //nolint:gosec // it is small
			checksums[version.GetChecksum()] = true
		}
		want(t, "distinct versions", len(checksums), 8)
	})
}

func TestRefusedPushes(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	f.push("notes", allowing("ann"))
	type push = posternv1.PushRuleSetRequest
	const rule = "p, user:bob, notes.note, read, *, allow"
	for text, test := range map[string]struct {
		request *push
		code    connect.Code
	}{
		"a/b.csv:2:35: ":         {&push{Files: filesOf("ok.csv", rule, "a/b.csv", "\n"+rule+"ed")}, connect.CodeInvalidArgument},
		"shadow.files[0]: c.csv": {&push{Files: filesOf("c.csv", "p, x"), Shadow: true}, connect.CodeInvalidArgument},
		"model.conf":             {&push{Files: filesOf("model.conf", "[matchers]", "a.csv", rule)}, connect.CodeInvalidArgument},
		"holds no .csv file":     {&push{Files: filesOf()}, connect.CodeInvalidArgument},
		`"../a.csv" is no name`:  {&push{Files: filesOf("../a.csv", rule)}, connect.CodeInvalidArgument},
		`"/a.csv" is no name`:    {&push{Files: filesOf("/a.csv", rule)}, connect.CodeInvalidArgument},
		`".a/b.csv" is no name`:  {&push{Files: filesOf(".a/b.csv", rule)}, connect.CodeInvalidArgument},
		`"a.txt" is no name`:     {&push{Files: filesOf("a.txt", rule, "b.csv", rule)}, connect.CodeInvalidArgument},
		"in some letter case":    {&push{Files: filesOf("a.csv", rule, "A.csv", rule)}, connect.CodeInvalidArgument},
		"name of another file":   {&push{Files: filesOf("a.csv", rule, "a.csv/b.csv", rule)}, connect.CodeInvalidArgument},
		"unknown mode":           {&push{Files: &posternv1.RuleFiles{Mode: "v3"}}, connect.CodeInvalidArgument},
		"no name of a rule set":  {&push{Name: "*", Files: allowing("bob")}, connect.CodeInvalidArgument},
		"live rules first":       {&push{Name: "new", Files: allowing("bob"), Shadow: true}, connect.CodeNotFound},
		"is at revision 1":       {&push{Files: allowing("bob"), ExpectedRevision: new(uint64(0))}, connect.CodeAborted},
		"is at version 1":        {&push{Files: allowing("bob"), ExpectedVersion: new(uint64(0))}, connect.CodeAborted},
	} {
		if test.request.GetName() == "" {
			test.request.Name = "notes"
		}
		_, err := f.sets("admin").PushRuleSet(t.Context(), test.request)
		servertest.WantError(t, err, test.code, text)
	}

	whole := fragmentsOf(t, "notes", allowing("bob"))[0]
	unfinished, misnamed := proto.CloneOf(whole), fragmentsOf(t, "mail", allowing("bob"))[0]
	unfinished.Last, misnamed.Name = false, "notes"
	servertest.WantError(t, f.stream("admin", unfinished), connect.CodeInvalidArgument, "without a message marked `last`")
	servertest.WantError(t, f.stream("admin", whole, whole), connect.CodeInvalidArgument, "follows the one marked `last`")
	servertest.WantError(t, f.stream("notes-team", misnamed), connect.CodeInvalidArgument, "names another rule set")
	for size, code := range map[int]connect.Code{ruleset.MaxBytes + 1: connect.CodeInvalidArgument, 2 * ruleset.MaxBytes: connect.CodeResourceExhausted} {
		servertest.WantError(t, f.stream("admin", fragmentsOf(t, "notes", filesOf("a.csv", strings.Repeat("\n", size)))...), code, "(16 MiB) in a rule set")
	}
	want(t, "revision", f.history("notes").GetRevision(), 1)
}

func TestAStoredSetThatIsRefusedDeniesAndCanBeRolledBack(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	f.push("notes", allowing("ann"))
	f.push("notes", allowing("bob"))
	// This stands for files that an earlier release accepted.
	set := f.export("admin").GetGuard().GetRuleSets()[0]
	set.Live = filesOf("rules.csv", "p, user:bob, notes.note, read, *, allow\np, user:cy, notes.note, read, *, refuse\n")
	set.Shadow, set.LiveVersion.Checksum = set.GetLive(), ruleset.Checksum(set.GetLive())
	value, err := proto.Marshal(set)
	must(t, err)
	opened, err := store.Open(t.Context(), f.Store)
	must(t, err)
	defer opened.Close()
	cursor, err := opened.Load(t.Context(), func(store.Object) error { return nil })
	must(t, err)
	_, err = opened.Write(t.Context(), cursor, func([]store.Entry) ([]store.Object, error) {
		return []store.Object{{Kind: "guard.rule_set", Key: "notes", Value: value}}, nil
	})
	must(t, err)

	f = start(t, f.Store)
	const where = "rules.csv:2:34"
	reason, err := f.ask("admin", "notes", "{'userName': 'bob'}", true)
	must(t, err)
	findings, err := f.inspection("admin").ListFindings(t.Context(), &posternv1.ListFindingsRequest{RuleSet: "notes"})
	must(t, err)
	want(t, "code", reason.GetCode(), "ERROR")
	want(t, reason.GetDetail(), strings.Contains(reason.GetDetail(), where), true)
	want(t, "the summary says where", strings.Contains(f.history("notes").GetRuleSet().GetError(), where), true)
	want(t, "finding", findings.GetFindings()[0].GetSource(), "rules.csv:2")
	_, err = f.sets("admin").RollbackRuleSet(t.Context(), &posternv1.RollbackRuleSetRequest{Name: "notes"})
	must(t, err)
	want(t, "after a rollback", f.code("notes", "ann"), "ALLOWED")
	_, err = f.sets("admin").PromoteRuleSet(t.Context(), &posternv1.PromoteRuleSetRequest{Name: "notes"})
	servertest.WantError(t, err, connect.CodeInvalidArgument, where)
}

func TestApplyKeepsAStoredSetsOwnHistory(t *testing.T) {
	t.Parallel()
	f := start(t, servertest.NewSQLite(t))
	apply := func(request *posternv1.ApplyRequest) {
		t.Helper()
		_, err := f.Policy(t, "admin").Apply(t.Context(), request)
		must(t, err)
	}
	f.push("notes", allowing("one"))
	f.push("notes", allowing("two"))
	backup := f.export("admin")
	f.push("mail", allowing("one"))
	apply(&posternv1.ApplyRequest{Bundle: bundleOf("notes", allowing("three")), Prune: true})
	want(t, "a set that the bundle lacks", f.code("mail", "one"), "UNKNOWN_RESOURCE")
	apply(&posternv1.ApplyRequest{Bundle: servertest.Bundle(t, "entities: [{id: 'user:ann'}]"), Prune: true})
	want(t, "after a prune by a bundle without sets", f.code("notes", "three"), "ALLOWED")
	want(t, "versions after a prune", len(f.history("notes").GetVersions()), 3)

	backup.GetGuard().GetRuleSets()[0].GetLiveVersion().Author = "user:other"
	backup.GetGuard().GetRuleSetVersions()[0].GetVersion().Author = "user:other"
	apply(&posternv1.ApplyRequest{Bundle: backup})
	want(t, "after a restore", f.code("notes", "two"), "ALLOWED")
	for i, version := range f.history("notes").GetVersions() {
		want(t, "version", fmt.Sprint(version.GetNumber(), " ", version.GetAuthor()), fmt.Sprint(4-i, " user:caller"))
	}

	apply(&posternv1.ApplyRequest{Deletes: []*posternv1.ObjectName{{Kind: "guard.rule_set", Key: "notes"}}})
	want(t, "after a deletion", f.code("notes", "two"), "UNKNOWN_RESOURCE")
	want(t, "objects left", proto.Size(f.export("admin").GetGuard()), 0)

	newer := allowing("one")
	newer.GetFiles()[0].ProtoReflect().SetUnknown([]byte{0x78, 1})
	for text, files := range map[string]*posternv1.RuleFiles{"do not have its checksum": allowing("other"), "does not know": newer} {
		archived, err := guard.Archive(&posternv1.RuleSet{Live: files})
		must(t, err)
		backup.GetGuard().GetRuleSetVersions()[0].Files = archived.GetFiles()
		_, err = f.Policy(t, "admin").Apply(t.Context(), &posternv1.ApplyRequest{Bundle: backup})
		servertest.WantError(t, err, connect.CodeInvalidArgument, text)
	}
}
