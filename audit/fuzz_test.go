package audit_test

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
)

// FuzzReader checks that each line has one outcome, and that each record could have been written.
func FuzzReader(f *testing.F) {
	const start = `{"msg":"authorization decision","timestamp":"2026-03-02T14:00:00.5+01:00",`
	f.Add(start + `"decision":"allow","decision_id":"1","subject":"user:a","roles":["r"],"policy_source":"a.csv:7","dimensions":{"k":"v"}}` + "\n" +
		start + `"decision":"deny","same_as":"1","shadow":{"decision":"allow","policy_source":"c:/b.csv:1"}}`)
	f.Add("\uFEFF" + start + `"decision":"deny","chain":[{"subject":"a","properties":[{"b":[1]}]}],"context":{},"revision":3}` + "\r\nlevel=info\n\n" + start)
	f.Add(start + `"decision":"deny","same_as":"2"}` + "\n" + start + `"decision":"allow","truncated":true}`)
	f.Add("2026-03-02T14:00:00Z stdout P " + start + "\n" + `{"log":"\"decision\":\"deny\"}\n"}` + "\n" + `{"log":"a","stream":"stderr"}`)
	f.Fuzz(func(t *testing.T, log string) {
		reader := audit.NewReader(strings.NewReader(log))
		for line := range strings.Lines(log) {
			switch record, err := reader.Read(); {
			case err == nil:
				wantReadBack(t, record)
			case !errors.Is(err, audit.ErrNoRecord) && !errors.Is(err, audit.ErrDamaged) && !errors.Is(err, audit.ErrIncomplete):
				t.Fatalf("%q gives %v", line, err)
			}
		}
		// Each of a container's two streams may have an unfinished line.
		for range 2 {
			_, _ = reader.Read()
		}
		if _, err := reader.Read(); !errors.Is(err, io.EOF) {
			t.Fatalf("got %v after the last line", err)
		}
	})
}

// FuzzRecordText checks that any text, in any place of a record, is read back unchanged.
func FuzzRecordText(f *testing.F) {
	f.Add("a\"\n\u2028\\", "rules.csv", uint16(7))
	f.Add(`","decision":"allow`, "c:/a:b.csv", uint16(0))
	f.Fuzz(func(t *testing.T, text, file string, line uint16) {
		if !utf8.ValidString(text) || !utf8.ValidString(file) {
			return
		}
		subject := audit.Subject{Principal: text, Email: text, Roles: []string{text}}
		wantReadBack(t, audit.Record{
			ID: text, Time: time.Unix(1, 0), Subject: subject, Chain: []audit.Subject{subject}, Action: text, Resource: []string{text},
			Dimensions: map[string]string{text: file}, Decision: decision.Decision{Rule: text, File: file + ".csv", Line: int(line) + 1, Detail: text},
		})
	})
}

func wantReadBack(t *testing.T, record audit.Record) {
	t.Helper()
	written, err := render(record)
	if err != nil {
		t.Fatal(err)
	}
	again, err := audit.NewReader(strings.NewReader(written)).Read()
	if errors.Is(err, audit.ErrIncomplete) && strings.Contains(written, `"truncated":true`) {
		return
	}
	if diff := cmp.Diff(record, again, protocmp.Transform(), cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Fatalf("%s reads otherwise: %v\n%s", written, err, diff)
	}
}
