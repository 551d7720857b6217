package audit_test

import (
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/audit"
)

const logTime = "2026-03-02T14:00:00.123456789Z"

func dockerLine(t *testing.T, stream, text string) string {
	t.Helper()
	quoted, err := json.Marshal(text)
	if err != nil {
		t.Fatal(err)
	}
	return `{"log":` + string(quoted) + `,"stream":"` + stream + `","time":"` + logTime + "\"}\n"
}

// readLog returns the records of a log, and the number of its damaged lines.
func readLog(t *testing.T, log string) (records []audit.Record, damaged int) {
	t.Helper()
	for reader := audit.NewReader(strings.NewReader(log)); ; {
		record, err := reader.Read()
		switch {
		case err == nil:
			records = append(records, record)
		case errors.Is(err, io.EOF):
			return records, damaged
		case errors.Is(err, audit.ErrDamaged):
			damaged++
		case !errors.Is(err, audit.ErrNoRecord):
			t.Fatal(err)
		}
	}
}

func TestWrappedRecordsAreRead(t *testing.T) {
	t.Parallel()
	record := strings.TrimSpace(sampleLine)
	// The first part ends in a space, which must be kept.
	split := strings.Index(record, "role:hr-admin")
	head, tail := record[:split], record[split:]
	for name, log := range map[string]string{
		"Compose":            "authz-1  | starting {\nauthz-1  | " + record,
		"Compose in colour":  "\x1b[36mauthz-1  | \x1b[0m" + logTime + " " + record + "\r\n",
		"kubectl":            "[pod/postern-0/postern] " + logTime + " " + record,
		"journal":            "Mar 02 14:00:00 host postern[7]: " + record,
		"after copytruncate": "\x00\x00\x00" + record,
		"CRI":                logTime + " stdout F " + record,
		"CRI in parts":       logTime + " stdout P " + head + "\n" + logTime + " stderr F listening\n" + logTime + " stdout F " + tail,
		"CRI with empty end": logTime + " stdout P " + record + "\n" + logTime + " stdout F\n",
		"Docker":             dockerLine(t, "stderr", "listening\n") + dockerLine(t, "stdout", record+"\n"),
		"Docker in parts":    dockerLine(t, "stdout", head) + dockerLine(t, "stderr", "listening\n") + dockerLine(t, "stdout", tail+"\n"),
		"Docker, shipped":    dockerLine(t, "stdout", record),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got, damaged := readLog(t, log)
			if diff := cmp.Diff([]audit.Record{sample}, got); diff != "" || damaged > 0 {
				t.Errorf("%d lines are damaged\n%s", damaged, diff)
			}
		})
	}
}

func TestAnUnreadableRecordIsNotTakenForOtherText(t *testing.T) {
	t.Parallel()
	record := strings.TrimSpace(sampleLine)
	head, tail, _ := strings.Cut(record, "alice")
	for name, log := range map[string]string{
		"as text":              `level=INFO msg="authorization decision" decision=allow`,
		"nested":               `{"jsonPayload":` + record + "}",
		"in a list":            "[" + record + "]",
		"with renamed keys":    strings.Replace(record, `"msg"`, `"message"`, 1),
		"indented":             strings.ReplaceAll(record, `,"`, ",\n  \""),
		"UTF-16":               strings.Join(strings.Split(record, ""), "\x00"),
		"after a torn one":     `msg="authorization decision" ` + record,
		"without its start":    "authz-1  | " + tail,
		"CRI without its end":  logTime + " stdout P " + head,
		"Docker without end":   dockerLine(t, "stderr", head),
		"split in a character": dockerLine(t, "stdout", head+"é"[:1]) + dockerLine(t, "stdout", "é"[1:]+tail+"\n"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got, damaged := readLog(t, log)
			if len(got) > 0 || damaged == 0 {
				t.Errorf("got %+v, and %d damaged lines", got, damaged)
			}
		})
	}
}
