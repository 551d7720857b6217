package soak_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/test/testkit"
)

// entry is what an audit record says of a decision.
type entry struct {
	Subject  string `json:"subject"`
	Model    string `json:"model"`
	Action   string `json:"action"`
	Decision string `json:"decision"`
	Revision uint64 `json:"revision"`
	Digest   string `json:"guard_digest"`
}

// callRecords are the records of one call.
type callRecords struct {
	// admissions are about the caller's own permission.
	admissions, answers []entry
}

// readAudit returns a replica's records by their trace id.
func readAudit(t *testing.T, r *replica) map[string]callRecords {
	t.Helper()
	byTrace, ids := map[string]callRecords{}, map[string]bool{}
	for line := range strings.Lines(testkit.ReadFile(t, r.audit)) {
		if !strings.HasSuffix(line, "\n") && !r.killedAt.IsZero() {
			break // A kill may tear the last line.
		}
		var record struct {
			entry

			ID     string `json:"decision_id"`
			Trace  string `json:"trace_id"`
			Caller string `json:"caller"`
		}
		if err := json.Unmarshal([]byte(line), &record); err != nil || ids[record.ID] {
			t.Fatalf("%s has a damaged or repeated record: %s", r.name, line)
		}
		found := byTrace[record.Trace]
		if record.Caller == "" {
			found.admissions = append(found.admissions, record.entry)
		} else {
			found.answers = append(found.answers, record.entry)
		}
		byTrace[record.Trace], ids[record.ID] = found, true
	}
	return byTrace
}

// entries returns the records that an answered call must have left, and how many admissions go with them.
func (c *call) entries() (answers []entry, admissions int) {
	if c.change != nil {
		return nil, 1
	}
	touched := map[model]bool{}
	for i, q := range c.checks {
		verdict := map[bool]string{true: "allow", false: "deny"}[c.answers[i]]
		answers = append(answers, entry{principal(q.user), modelNames[q.model], actions[q.model], verdict, c.revision, c.digest})
		touched[q.model] = true
	}
	return answers, len(touched)
}

func (s *soak) checkAudit(t *testing.T) {
	t.Helper()
	problems := newProblems(t)
	var kills, lost int
	var oldest time.Duration
	for _, r := range s.all {
		missing := s.matchAudit(problems, r, readAudit(t, r))
		if r.killedAt.IsZero() {
			for _, c := range missing {
				problems.addf("%s stopped cleanly, but lacks records of call %s", r.name, c.trace)
			}
			continue
		}
		kills, lost = kills+1, lost+len(missing)
		for _, c := range missing {
			oldest = max(oldest, r.killedAt.Sub(c.ended))
		}
	}
	// The buffer holds 20 ms of records. The margin is for a machine that is starved of CPU.
	if oldest > 5*time.Second {
		problems.addf("a kill lost the records of a call that had ended %s before it", oldest)
	}
	t.Logf("%d kills lost the records of %d answered calls, the oldest of which ended %s before its kill", kills, lost, oldest.Round(100*time.Microsecond))
}

// matchAudit pairs a replica's records with its calls. It returns the successful
// calls that lack some, which must be the last: a log may end early, but has no gap.
func (s *soak) matchAudit(problems *problems, r *replica, byTrace map[string]callRecords) (missing []*call) {
	delete(byTrace, "") // The baseBundle was written without a trace.
	for _, c := range s.calls {
		if c.replica != r {
			continue
		}
		got, recorded := byTrace[c.trace]
		delete(byTrace, c.trace)
		if before := lastBefore(missing, c); recorded && before != nil {
			problems.addf("%s has records of call %s, but lacks some of the earlier %s", r.name, c.trace, before.trace)
		}
		if c.err != nil {
			if connect.IsWireError(c.err) && len(got.answers) > 0 {
				problems.addf("%s refused call %s, but recorded answers", r.name, c.trace)
			}
			if connect.CodeOf(c.err) == connect.CodeUnauthenticated && !recorded {
				missing = append(missing, c)
			}
			continue
		}
		switch want, admissions := c.entries(); {
		case len(got.answers) > len(want) || !slices.Equal(got.answers, want[:len(got.answers)]) || c.change == nil && len(got.admissions) > admissions:
			problems.addf("%s recorded call %s as %+v, want %d admissions and %+v", r.name, c.trace, got, admissions, want)
		case len(got.answers) < len(want) || len(got.admissions) < admissions:
			missing = append(missing, c)
		default:
			s.counters.add(matched, len(want))
		}
	}
	for trace := range byTrace {
		problems.addf("%s has records of call %s, which it never got", r.name, trace)
	}
	return missing
}
