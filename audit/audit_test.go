package audit_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/google/uuid"
	"google.golang.org/protobuf/testing/protocmp"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var sample = audit.Record{
	ID: "d-1", Time: time.Date(2026, 3, 2, 14, 0, 0, 0, time.UTC), Method: "/hr.v1.Grades/UpdateGrade", TraceID: "4bf9",
	Subject: audit.Subject{Principal: "user:alice", ClientID: "web", Roles: []string{"hr-admin"}},
	Chain:   []audit.Subject{{Principal: "client:batch"}},
	Model:   "guard", ResourceType: "policy.attribute", Action: "write",
	Dimensions: map[string]string{"namespace": "hr", "attribute": "a;namespace=b"},
	Decision:   decision.Decision{Allowed: true, Code: decision.Allowed, Rule: "p, role:hr-admin, policy.*, *, namespace=hr, allow", File: "rules.csv", Line: 3},
	Revision:   7, GuardDigest: "abcd",
}

const sampleLine = `{"level":"info","msg":"authorization decision","timestamp":"2026-03-02T14:00:00Z","decision_id":"d-1",` +
	`"decision":"allow","reason":"ALLOWED","subject":"user:alice","client_id":"web","roles":["hr-admin"],` +
	`"chain":[{"subject":"client:batch"}],"method":"/hr.v1.Grades/UpdateGrade","model":"guard",` +
	`"resource_type":"policy.attribute","action":"write","dimensions":{"attribute":"a;namespace=b","namespace":"hr"},` +
	`"dimensions_serialized":"attribute=a%3Bnamespace%3Db;namespace=hr",` +
	`"policy_matched":"p, role:hr-admin, policy.*, *, namespace=hr, allow","policy_source":"rules.csv:3",` +
	`"revision":7,"guard_digest":"abcd","trace_id":"4bf9"}` + "\n"

func render(records ...audit.Record) (string, error) {
	var out bytes.Buffer
	writer := audit.NewWriter(&out)
	err := errors.Join(writer.Write(context.Background(), records), writer.Close())
	return out.String(), err
}

func numbered(id int) []audit.Record { return []audit.Record{{ID: strconv.Itoa(id)}} }

// idsIn fails unless every line is a whole record.
func idsIn(t *testing.T, lines string) []string {
	t.Helper()
	var ids []string
	for line := range strings.Lines(lines) {
		var record struct {
			ID string `json:"decision_id"`
		}
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatalf("line %q: %v", line, err)
		}
		ids = append(ids, record.ID)
	}
	return ids
}

func TestLine(t *testing.T) {
	t.Parallel()
	if got, err := render(sample); err != nil || got != sampleLine {
		t.Errorf("got %s, %v\nwant %s", got, err, sampleLine)
	}
}

func TestRecordsReadBackAsWritten(t *testing.T) {
	t.Parallel()
	object, _ := structpb.NewStruct(map[string]any{"a": []any{1.5, "b", nil}})
	subject := audit.Subject{
		Principal: "user:a", ClientID: "b", Roles: []string{"c"}, Form: audit.ByEmail, Email: "d", StoredRoles: []string{"c"},
		Claims: object, Properties: []*structpb.Struct{object}, ClaimsWithheld: true,
	}
	full := sample
	full.Subject, full.Chain, full.Caller, full.CallerClientID, full.Tenant = subject, []audit.Subject{subject}, "user:e", "f", "g"
	full.Application = "wiki"
	full.Context, full.ActionAttributes, full.ResourceAttributes, full.Fulfillable, full.Resource = object, object, object, []string{"h"}, []string{"i"}
	full.List, full.Undeclared, full.DeniesOnly, full.AnyAction, full.ContextWithheld = true, true, true, true, true
	full.Count, full.RuleSet, full.Sender, full.Follower, full.Route = 2, "m", "client:n", "o", "p"
	full.Decision.Detail, full.Decision.Obligations, full.Shadow = "j", []string{"k"}, &audit.Shadow{Decision: sample.Decision, GuardDigest: "l"}
	for i, value := 0, reflect.ValueOf(full); i < value.NumField(); i++ {
		if name := value.Type().Field(i).Name; value.Field(i).IsZero() && name != "Truncated" { // That has a test of its own.
			t.Errorf("the test leaves %s unset", name)
		}
	}
	want := []audit.Record{sample, full, full}
	want[0].ID, want[2].ID = "d-0", "d-2"
	lines, err := render(want...)
	if err != nil || strings.Count(lines, `"same_as":"d-1"`) != 1 {
		t.Fatalf("got %s, %v", lines, err)
	}

	last := strings.SplitAfter(lines, "\n")[2]
	reader := audit.NewReader(strings.NewReader(last + "\r\nstarting\n{\"msg\": 1}\n" + strings.ReplaceAll(lines, "\n", "\r\n") + sampleLine[:99]))
	var got []audit.Record
	for _, wantErr := range []error{audit.ErrIncomplete, audit.ErrNoRecord, audit.ErrNoRecord, audit.ErrNoRecord, nil, nil, nil, audit.ErrDamaged, io.EOF} {
		record, err := reader.Read()
		if !errors.Is(err, wantErr) {
			t.Fatalf("got %v, want %v", err, wantErr)
		} else if err == nil {
			got = append(got, record)
		}
	}
	if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
		t.Error(diff)
	}
}

func TestLoggerHasTheSameFieldsAtAnyLevel(t *testing.T) {
	t.Parallel()
	var out bytes.Buffer
	sink := audit.NewLogger(slog.New(slog.NewJSONHandler(&out, &slog.HandlerOptions{Level: slog.LevelError})))
	var got, want map[string]any
	if err := errors.Join(sink.Write(t.Context(), []audit.Record{sample}), json.Unmarshal(out.Bytes(), &got), json.Unmarshal([]byte(sampleLine), &want)); err != nil {
		t.Fatal(err)
	}
	want["level"], want["time"] = "INFO", want["timestamp"]
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestLoggerReportsAFailingHandler(t *testing.T) {
	t.Parallel()
	sink := audit.NewLogger(slog.New(slog.NewJSONHandler(&disk{}, nil)))
	if err := sink.Write(t.Context(), numbered(1)); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v, want the disk's error", err)
	}
}

func TestAnyTextStaysOneLineOfJSON(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.OneOf(rapid.String(), rapid.StringMatching(`["\\\n\r{}a\x{2028}\x1b]*`)).Draw(t, "text")
		line, err := render(audit.Record{Action: text, Subject: audit.Subject{Roles: []string{text}}, Dimensions: map[string]string{text: text}})
		var got struct {
			Action     string            `json:"action"`
			Roles      []string          `json:"roles"`
			Dimensions map[string]string `json:"dimensions"`
		}
		if err := errors.Join(err, json.Unmarshal([]byte(line), &got)); err != nil {
			t.Fatal(err)
		}
		if strings.IndexAny(line, "\n\r\x1b") != len(line)-1 || got.Action != text || got.Roles[0] != text || got.Dimensions[text] != text {
			t.Fatalf("got %q", line)
		}
	})
}

func TestRepeatedTextIsBounded(t *testing.T) {
	t.Parallel()
	subject := audit.Subject{Principal: "user:alice", Roles: slices.Repeat([]string{strings.Repeat("r", 1000)}, 10)}
	action := strings.Repeat("é", 1<<20)
	records := make([]audit.Record, 100)
	for i := range records {
		records[i] = audit.Record{ID: strconv.Itoa(i), Subject: subject, Action: action}
	}
	lines, err := render(records...)
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]int{`"roles"`: 1, `"same_as":"0"`: 99, `"truncated":true`: 100} {
		if got := strings.Count(lines, text); got != want {
			t.Errorf("%s appears %d times, want %d", text, got, want)
		}
	}
	if len(lines) > 300_000 {
		t.Errorf("the lines take %d bytes", len(lines))
	}
}

func TestSameAsMarksOnlyEqualQuestions(t *testing.T) {
	t.Parallel()
	object := func(text string) *structpb.Struct {
		return &structpb.Struct{Fields: map[string]*structpb.Value{"a": structpb.NewStringValue(text)}}
	}
	// The first change is none.
	changes := []func(*audit.Record){
		func(*audit.Record) {},
		func(r *audit.Record) { r.Context = object("other") },
		func(r *audit.Record) { r.ActionAttributes = object("a") },
		func(r *audit.Record) { r.Fulfillable = []string{"a"} },
		func(r *audit.Record) { r.Chain = []audit.Subject{{}} },
		func(r *audit.Record) { r.Chain = []audit.Subject{{Email: "a"}} },
		func(r *audit.Record) { r.Subject.Principal = "a" },
		func(r *audit.Record) { r.Subject.ClientID = "a" },
		func(r *audit.Record) { r.Subject.Roles = []string{"a"} },
		func(r *audit.Record) { r.Subject.Form = audit.ByName },
		func(r *audit.Record) { r.Subject.Email = "a" },
		func(r *audit.Record) { r.Subject.StoredRoles = []string{"a"} },
		func(r *audit.Record) { r.Subject.Claims = object("a") },
		func(r *audit.Record) { r.Subject.Properties = []*structpb.Struct{object("a")} },
		func(r *audit.Record) { r.Subject.ClaimsWithheld = true },
	}
	want := make([]audit.Record, 2*len(changes))
	for i := range want {
		want[i] = audit.Record{ID: strconv.Itoa(i), Context: object("a")}
		changes[i%len(changes)](&want[i])
	}
	lines, err := render(want...)
	if err != nil || strings.Count(lines, `"same_as"`) != len(changes) {
		t.Fatalf("got %s, %v", lines, err)
	}
	reader := audit.NewReader(strings.NewReader(lines))
	for _, record := range want {
		got, err := reader.Read()
		if diff := cmp.Diff(record, got, protocmp.Transform(), cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Errorf("record %s: %v\n%s", record.ID, err, diff)
		}
	}
}

func TestALineKeepsItsOwnClaimsWithheld(t *testing.T) {
	t.Parallel()
	records, _ := readLog(t, sampleLine+`{"msg":"authorization decision","decision":"allow","claims_withheld":true,"same_as":"d-1"}`)
	if len(records) != 2 || records[0].Subject.ClaimsWithheld || !records[1].Subject.ClaimsWithheld {
		t.Errorf("got %+v", records)
	}
}

func TestObjectWithoutAJSONFormLeavesTheLineValid(t *testing.T) {
	t.Parallel()
	record := sample
	record.Context = &structpb.Struct{Fields: map[string]*structpb.Value{"a": structpb.NewNumberValue(math.NaN())}}
	lines, err := render(record)
	if err != nil || len(idsIn(t, lines)) != 1 {
		t.Fatalf("got %s, %v", lines, err)
	}
	if _, err := audit.NewReader(strings.NewReader(lines)).Read(); !errors.Is(err, audit.ErrIncomplete) {
		t.Errorf("reading it gives %v", err)
	}
}

func TestARecordWithTextCutIsReadAndWrittenAsSuch(t *testing.T) {
	t.Parallel()
	record := sample
	record.Method = strings.Repeat("é", 2000)
	first := string(audit.AppendJSON(nil, []audit.Record{record}))
	read, err := audit.NewReader(strings.NewReader(first)).Read()
	if !errors.Is(err, audit.ErrIncomplete) || !read.Truncated {
		t.Fatalf("got %+v, %v", read, err)
	}
	if second := string(audit.AppendJSON(nil, []audit.Record{read})); second != first {
		t.Errorf("%s is written again as %s", first, second)
	}
	read.Method = "short"
	if line := string(audit.AppendJSON(nil, []audit.Record{read})); !strings.Contains(line, `"truncated":true`) {
		t.Errorf("the mark is lost in %s", line)
	}
}

func TestSameAsNamesOnlyALineOfTheSameSender(t *testing.T) {
	t.Parallel()
	const start = `{"msg":"authorization decision","decision":"allow",`
	reader := audit.NewReader(strings.NewReader(start + `"decision_id":"1","roles":["own"]}` + "\n" +
		start + `"decision_id":"1","sender":"client:a","roles":["sent"]}` + "\n" +
		start + `"same_as":"1"}` + "\n" + start + `"same_as":"1","sender":"client:b"}`))
	for _, want := range []string{"own", "sent", "own"} {
		if record, err := reader.Read(); err != nil || record.Subject.Roles[0] != want {
			t.Fatalf("got %v, %v; want the role %s", record.Subject.Roles, err, want)
		}
	}
	if _, err := reader.Read(); !errors.Is(err, audit.ErrIncomplete) {
		t.Errorf("another sender's reference gives %v", err)
	}
}

func TestIDsAreUniqueVersion7UUIDs(t *testing.T) {
	t.Parallel()
	seen := map[uuid.UUID]bool{}
	for range 10_000 {
		id := uuid.MustParse(audit.NewID(sample.Time))
		if seconds, _ := id.Time().UnixTime(); seen[id] || id.Version() != 7 || id.Variant() != uuid.RFC4122 || seconds != sample.Time.Unix() {
			t.Fatalf("bad id %s", id)
		}
		seen[id] = true
	}
}

// disk takes as many bytes as it has room for.
type disk struct {
	mu      sync.Mutex
	room    int
	content strings.Builder
}

func (d *disk) Write(data []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	fits := min(d.room, len(data))
	d.content.Write(data[:fits])
	d.room -= fits
	if fits < len(data) {
		return fits, syscall.ENOSPC
	}
	return fits, nil
}

func (d *disk) free() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.room = 1 << 30
}

func TestFullDiskRefusesThenRecoversWithoutLoss(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		full := &disk{room: 50}
		writer := audit.NewWriter(full)
		if err := errors.Join(writer.Write(t.Context(), numbered(1)), writer.Write(t.Context(), numbered(2))); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		if err := writer.Write(t.Context(), numbered(3)); !errors.Is(err, syscall.ENOSPC) || writer.Err() == nil {
			t.Fatalf("with the disk full, got %v", err)
		}
		full.free()
		time.Sleep(time.Second)
		if err := errors.Join(writer.Write(t.Context(), numbered(4)), writer.Close()); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff([]string{"1", "2", "4"}, idsIn(t, full.content.String())); diff != "" {
			t.Error(diff)
		}
		if err := writer.Write(t.Context(), numbered(5)); !errors.Is(err, audit.ErrClosed) {
			t.Errorf("after Close, got %v", err)
		}
	})
}

func TestHangingOutputBoundsTheBuffer(t *testing.T) {
	t.Parallel()
	reader, pipe := io.Pipe()
	writer := audit.NewWriter(pipe)
	accepted := 0
	for large := slices.Repeat([]audit.Record{sample}, 1000); ; accepted += len(large) {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		err := writer.Write(ctx, large)
		cancel()
		if err != nil {
			break
		}
		if accepted > 100_000 {
			t.Fatal("records pile up without bound")
		}
	}
	go func() { pipe.CloseWithError(writer.Close()) }()
	if lines, err := io.ReadAll(reader); err != nil || bytes.Count(lines, []byte("\n")) != accepted {
		t.Errorf("%d records were accepted and %d written: %v", accepted, bytes.Count(lines, []byte("\n")), err)
	}
}

func TestHangingOutputFailsFast(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		reader, pipe := io.Pipe()
		writer := audit.NewWriter(pipe)
		_ = writer.Write(t.Context(), slices.Repeat([]audit.Record{sample}, 8000)) // This fills the buffer.
		for _, wait := range []time.Duration{5 * time.Second, 0} {
			start := time.Now()
			if err := writer.Write(t.Context(), numbered(1)); err == nil || writer.Err() == nil || time.Since(start) != wait {
				t.Errorf("got %v after %v, want an error after %v", err, time.Since(start), wait)
			}
		}
		_ = errors.Join(reader.Close(), writer.Close())
	})
}

// This runs in real time: Close waits for a mutex, which stops synctest's clock.
func TestHangingOutputDoesNotBlockClose(t *testing.T) {
	t.Parallel()
	reader, pipe := io.Pipe()
	defer reader.Close()
	writer := audit.NewWriter(pipe)
	if writer.Write(t.Context(), numbered(1)) != nil || writer.Close() == nil {
		t.Error("Close does not report that the output hangs")
	}
}

func TestRotationUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, "audit.log")
	file, err := audit.OpenFile(path)
	if err != nil {
		t.Fatal(err)
	}
	const writers, each = 4, 500
	var group sync.WaitGroup
	for w := range writers {
		group.Go(func() {
			for i := range each {
				if err := file.Write(t.Context(), numbered(w*each+i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for i := range 5 {
		if err := errors.Join(os.Rename(path, path+"."+strconv.Itoa(i)), file.Reopen()); err != nil {
			t.Error(err)
		}
	}
	group.Wait()
	if err := errors.Join(file.Write(t.Context(), numbered(-1)), file.Close()); err != nil {
		t.Fatal(err)
	}

	names, _ := filepath.Glob(path + "*")
	var ids []string
	for _, name := range names {
		ids = append(ids, idsIn(t, testkit.ReadFile(t, name))...)
	}
	total := len(ids)
	slices.Sort(ids)
	if want := writers*each + 1; total != want || len(slices.Compact(ids)) != want {
		t.Errorf("got %d records, want %d distinct ones", total, want)
	}
	if !slices.Contains(idsIn(t, testkit.ReadFile(t, path)), "-1") {
		t.Error("the last record is not in the new file")
	}
}

func TestTornLineDoesNotSpoilTheNext(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "audit.log")
	testkit.WriteFile(t, path, `{"level":"in`)
	file, err := audit.OpenFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(file.Write(t.Context(), []audit.Record{sample}), file.Close()); err != nil {
		t.Fatal(err)
	}
	if got, want := testkit.ReadFile(t, path), `{"level":"in`+"\n"+sampleLine; got != want {
		t.Errorf("got %s", got)
	}
}
