package inspection_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
	"github.com/postern-authz/postern/service/internal/inspection"
)

var discard = audit.SinkFunc(func(context.Context, []audit.Record) error { return nil })

func write(tb testing.TB, recent *inspection.Recent, records ...audit.Record) {
	tb.Helper()
	if err := recent.Write(tb.Context(), records); err != nil {
		tb.Fatal(err)
	}
}

// firstBatch returns the first batch of a watch.
func firstBatch(t *testing.T, recent *inspection.Recent, request string) (decisions []*posternv1.RecentDecision) {
	t.Helper()
	err := recent.Watch(t.Context(), servertest.Parse[posternv1.WatchDecisionsRequest](t, "{"+request+"}"), func(batch *posternv1.WatchDecisionsResponse) error {
		decisions = batch.GetDecisions()
		return io.EOF
	})
	if !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	return decisions
}

func idsOf(decisions []*posternv1.RecentDecision) (ids []string) {
	for _, recent := range decisions {
		ids = append(ids, recent.GetId())
	}
	return ids
}

func object(tb testing.TB, key string, value any) *structpb.Struct {
	tb.Helper()
	return must(structpb.NewStruct(map[string]any{key: value}))(tb)
}

func answers(count int) []audit.Record {
	records := make([]audit.Record, count)
	for i := range records {
		records[i] = audit.Record{ID: strconv.Itoa(i), Caller: "user:caller"}
	}
	return records
}

func TestASummaryHasEveryField(t *testing.T) {
	t.Parallel()
	recent := inspection.NewRecent(discard, false)
	write(t, recent, audit.Record{
		ID: "id", Time: time.Unix(86400, 5e8), Method: "/m", Caller: "user:bob", Model: "apps", Tenant: "acme", Application: "wiki", RuleSet: "notes", Action: "view", Revision: 300,
		Subject:      audit.Subject{Principal: "user:alice", Roles: []string{"given", "stored"}, StoredRoles: []string{"stored"}, Claims: object(t, "a", 1)},
		ResourceType: "page", Dimensions: map[string]string{"k": "v", "empty": ""}, Resource: []string{"home", "away"},
		Context: object(t, "b", []any{true}), ResourceAttributes: object(t, "c", "d"), AnyAction: true, Sender: "client:notes", Follower: "pod",
		Decision: decision.Decision{Allowed: true, Code: decision.Allowed, Rule: strings.Repeat("r", 300), File: "p.yaml", Line: 7, Detail: "why"},
		Shadow:   &audit.Shadow{Decision: decision.Decision{Allowed: true, Code: decision.RootUserBypass}},
	})
	got := firstBatch(t, recent, "")[0]
	servertest.WantMessage(t, got, nil, servertest.Parse[posternv1.RecentDecision](t, `{
		'id': 'id', 'time': '1970-01-02T00:00:00.5Z', 'method': '/m', 'caller': 'user:bob', 'model': 'apps', 'tenant': 'acme', 'ruleSet': 'notes', 'action': 'view', 'revision': 300,
		'subject': 'user:alice', 'roles': ['given'], 'claims': {'a': 1}, 'resourceType': 'page', 'dimensions': {'k': 'v', 'empty': ''},
		'resource': ['home', 'away'], 'context': {'b': [true]}, 'resourceAttributes': {'c': 'd'}, 'partial': true, 'allowed': true,
		'sender': 'client:notes', 'follower': 'pod', 'application': 'wiki',
		'reason': {'code': 'ALLOWED', 'rule': '`+strings.Repeat("r", 300)+`', 'source': 'p.yaml:7', 'detail': 'why'},
		'shadow': {'allowed': true, 'reason': {'code': 'ROOT_USER_BYPASS'}}}`))
	fields := got.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		if !got.ProtoReflect().Has(fields.Get(i)) {
			t.Errorf("%s is not filled in", fields.Get(i).Name())
		}
	}
}

func TestASummaryIsSmallAndSaysWhenItIsPartial(t *testing.T) {
	t.Parallel()
	huge := strings.Repeat("€", 1<<20)
	many, dimensions := slices.Repeat([]string{huge}, 10_000), map[string]string{}
	for i := range 10_000 {
		dimensions[strconv.Itoa(i)] = huge
	}
	long := decision.Decision{Code: decision.Error, Rule: huge, File: huge, Detail: huge}
	for name, test := range map[string]struct {
		record  audit.Record
		partial bool
	}{
		"a long reason":    {audit.Record{Method: huge, Decision: long}, false},
		"a client":         {audit.Record{Model: "guard", Subject: audit.Subject{Principal: "client:ci", ClientID: "ci"}}, false},
		"through a client": {audit.Record{Model: "guard", Subject: audit.Subject{Principal: "user:alice", ClientID: "ci"}}, true},
		"bad bytes":        {audit.Record{Action: "\xff", Method: "GET /\xff"}, true},
		"many roles":       {audit.Record{Subject: audit.Subject{Roles: slices.Repeat([]string{"a"}, 101)}}, true},
		"a large context":  {audit.Record{Context: object(t, "a", slices.Repeat([]any{nil}, 10_000))}, true},
		"withheld claims":  {audit.Record{Subject: audit.Subject{ClaimsWithheld: true}}, true},
		"text cut earlier": {audit.Record{Truncated: true}, true},
		"a chain":          {audit.Record{Chain: []audit.Subject{{}}}, true},
		"an address":       {audit.Record{Subject: audit.Subject{Email: "alice@example.com"}}, true},
		"obligations":      {audit.Record{CallerClientID: "ci", Decision: decision.Decision{Obligations: []string{"o"}}}, true},
		"everything": {audit.Record{
			Method: huge, Caller: huge, Tenant: huge, RuleSet: huge, Action: huge, ResourceType: huge, Resource: many, Dimensions: dimensions, Decision: long,
			Subject: audit.Subject{Principal: huge, Roles: many, Claims: object(t, "a", huge)}, Shadow: &audit.Shadow{Decision: long},
		}, true},
	} {
		recent := inspection.NewRecent(discard, false)
		write(t, recent, test.record)
		if got := firstBatch(t, recent, ""); len(got) != 1 || got[0].GetPartial() != test.partial || proto.Size(got[0]) > 8300 {
			t.Errorf("%s: got %.300v", name, got)
		}
	}
}

func TestOnlyServedDecisionsAreShown(t *testing.T) {
	t.Parallel()
	broken := new(testkit.Trail)
	broken.Break()
	for bestEffort, want := range map[bool]int{false: 0, true: 1} {
		recent := inspection.NewRecent(broken, bestEffort)
		if err := recent.Write(t.Context(), answers(1)); !errors.Is(err, broken.Err()) || len(firstBatch(t, recent, "")) != want {
			t.Errorf("with best effort %t: got %v and %v", bestEffort, err, firstBatch(t, recent, ""))
		}
	}
}

func TestFollowersAllowsEvictNothingElse(t *testing.T) {
	t.Parallel()
	recent := inspection.NewRecent(discard, false)
	write(t, recent, audit.Record{ID: "answer", Action: "find", Caller: "user:bob"}, audit.Record{ID: "refusal", Action: "find", Sender: "client:notes"})
	flood := answers(5000)
	for i := range flood {
		flood[i].Sender, flood[i].Decision.Allowed = "client:notes", true
	}
	write(t, recent, flood...)
	if got := idsOf(firstBatch(t, recent, "'search': 'find'")); !slices.Equal(got, []string{"answer", "refusal"}) {
		t.Errorf("got %v", got)
	}
}

func TestWatchFiltersAndAdmissionsEvictNothing(t *testing.T) {
	t.Parallel()
	recent, allow := inspection.NewRecent(discard, false), decision.Decision{Allowed: true}
	write(t, recent,
		audit.Record{ID: "refusal", Model: "guard", Dimensions: map[string]string{"namespace": "HR"}},
		audit.Record{ID: "answer", Model: "iam", Caller: "user:bob", Decision: allow, Subject: audit.Subject{Principal: "user:Élodie"}, Resource: []string{"frn:a:b:c"}},
		audit.Record{ID: "admission", Model: "guard", Decision: allow},
		audit.Record{ID: "shadowed", Model: "guard", Decision: allow, Shadow: new(audit.Shadow)})
	for request, want := range map[string]string{
		"'admissions': true":       "refusal answer admission shadowed",
		"'model': 'iam'":           "answer",
		"'effect': 'deny'":         "refusal",
		"'effect': 'allow'":        "answer shadowed",
		"'disagreements': true":    "shadowed",
		"'search': 'FRN:a élodie'": "answer",
		"'search': 'namespace=hr'": "refusal",
		"'search': 'élodie hr'":    "",
	} {
		wantTexts(t, idsOf(firstBatch(t, recent, request)), strings.Fields(want)...)
	}
	for range 5000 {
		write(t, recent, audit.Record{Decision: allow})
	}
	wantTexts(t, idsOf(firstBatch(t, recent, "")), "refusal", "answer", "shadowed")
}

func TestWatchBatchesSkipsAndSendsHeartbeats(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		recent, start, batches := inspection.NewRecent(discard, false), time.Now(), make(chan string)
		write(t, recent, answers(300)...)
		go func() {
			_ = recent.Watch(t.Context(), new(posternv1.WatchDecisionsRequest), func(batch *posternv1.WatchDecisionsResponse) error {
				ids := idsOf(batch.GetDecisions())
				batches <- fmt.Sprintf("%v: %d to %v, %d skipped", time.Since(start), len(ids), ids[max(len(ids)-1, 0):], batch.GetSkipped())
				return nil
			})
		}()
		wantTexts(t, []string{<-batches}, "0s: 200 to [299], 0 skipped")
		write(t, recent, answers(1)...)
		write(t, recent, answers(2)...)
		// The watcher is stuck in sending those, and writes go on.
		time.Sleep(time.Second)
		write(t, recent, answers(20_000)...)
		wantTexts(t, []string{<-batches, <-batches, <-batches},
			"200ms: 3 to [1], 0 skipped", "1.2s: 1000 to [19999], 19000 skipped", "16.2s: 0 to [], 0 skipped")
	})
}

func TestWatchDecisionsOfAServer(t *testing.T) {
	t.Parallel()
	for _, inputs := range []bool{false, true} {
		server := servertest.Start(t, folder(t), func(config *service.Config) {
			config.AuditInputs, config.Shadow = inputs, fstest.MapFS{"rules.csv": {Data: []byte("p, role:admin, *, *, *, allow")}}
		})
		stream := must(inspect(t, server, "admin").WatchDecisions(t.Context(), new(posternv1.WatchDecisionsRequest)))(t)
		if !stream.Receive() || len(stream.Msg().GetDecisions()) > 0 {
			t.Fatalf("got %v, %v", stream.Msg(), stream.Err())
		}
		token := server.Issuer.Token(t, "alice")
		testkit.Fetch(t, server.As(t, "admin"), http.MethodPost,
			server.URL+"/authorization.v2.AuthorizationService/GetDecision",
			`{"entityIdentifier": {"token": {"jwt": "`+token+`"}}, "action": {"name": "read"}, "resource": {"typed": {"type": "docs.note"}}, "context": {"ip": "::1"}}`)
		if !stream.Receive() {
			t.Fatal(stream.Err())
		}
		got := stream.Msg().GetDecisions()[0]
		wantTexts(t, []string{got.GetId(), got.GetSubject(), got.GetCaller(), got.GetReason().GetSource(), got.GetShadow().GetReason().GetCode()},
			server.Trail.Last().ID, "user:alice", "user:caller", "rules.csv:4", "NO_MATCH")
		if (got.GetClaims() != nil) != inputs || (got.GetContext() != nil) != inputs || strings.Contains(protojson.Format(got), token[len(token)-20:]) {
			t.Errorf("with inputs %t: got %v", inputs, got)
		}
		_ = stream.Close()
	}
}
