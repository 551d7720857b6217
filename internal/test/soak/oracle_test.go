package soak_test

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"connectrpc.com/connect"
)

// history is what the database holds, read from its tables without the help of a server.
type history struct {
	// revisions has the revision of each committed write, by its serial.
	revisions map[int]uint64
	// states has the grants at each revision.
	states [][users]grants
}

// readHistory takes only the order of the writes from the database, and what they mean from the test's own record.
func (s *soak) readHistory(t *testing.T) history {
	t.Helper()
	changes := map[int]*change{}
	for _, c := range s.calls {
		if c.change != nil {
			changes[c.change.serial] = c.change
		}
	}
	// Revision 1 is the baseBundle, which grants nothing.
	h := history{revisions: map[int]uint64{}, states: make([][users]grants, 2)}
	rows, err := s.db.QueryContext(t.Context(), `SELECT revision, objects FROM postern_log WHERE revision > 1 ORDER BY revision`)
	must(t, err)
	defer rows.Close()
	for pattern := regexp.MustCompile(`stamp-(\d+)\.`); rows.Next(); {
		var revision uint64
		var objects []byte
		must(t, rows.Scan(&revision, &objects))
		found := pattern.FindAllSubmatch(objects, -1)
		if len(found) != 1 || revision != uint64(len(h.states)) {
			t.Fatalf("revision %d follows %d, and holds %d writes", revision, len(h.states)-1, len(found))
		}
		serial, err := strconv.Atoi(string(found[0][1]))
		must(t, err)
		if changes[serial] == nil || h.revisions[serial] != 0 {
			t.Fatalf("revision %d holds write %d, which was never sent or is there twice", revision, serial)
		}
		state := h.states[revision-1]
		state[changes[serial].user] = changes[serial].grants
		h.revisions[serial], h.states = revision, append(h.states, state)
	}
	must(t, rows.Err())
	return h
}

// askEverything has each replica answer every question at the last revision. One
// is new, and so has the objects from their table and not from the log.
func (s *soak) askEverything(t *testing.T, h history) {
	t.Helper()
	s.slots[1].Load().stop(t)
	s.replace(t, 1)
	var all []check
	for user := range users {
		for m := range models {
			all = append(all, check{user, m})
		}
	}
	for i := range s.slots {
		if c := s.ask(&call{replica: s.slots[i].Load(), checks: all, minRevision: uint64(len(h.states)) - 1}, s.token); c.err != nil {
			t.Errorf("%s does not reach the last revision: %v", c.replica.name, c.err)
		}
	}
}

// checkWrites checks each write against what its client was told.
func (s *soak) checkWrites(t *testing.T, h history) {
	t.Helper()
	problems := newProblems(t)
	for _, c := range s.calls {
		if c.change == nil {
			continue
		}
		revision, committed := h.revisions[c.change.serial]
		switch code := connect.CodeOf(c.err); {
		case c.err == nil:
			if revision != c.revision {
				problems.addf("write %d was acknowledged as revision %d, but the database has it as %d (0 is lost)", c.change.serial, c.revision, revision)
			}
		case c.mayFail && errors.Is(c.err, syscall.ECONNREFUSED), code == connect.CodeNotFound,
			code == connect.CodeUnavailable && strings.Contains(c.err.Error(), "nothing was changed"):
			s.counters.add(refused, 1)
			if committed {
				problems.addf("write %d was refused with %q, but is revision %d", c.change.serial, c.err, revision)
			}
		case !c.mayFail && !strings.Contains(c.err.Error(), "may or may not have been made"):
			problems.addf("write %d failed on a live replica with %q", c.change.serial, c.err)
		case committed:
			s.counters.add(uncertainCommitted, 1)
		default:
			s.counters.add(uncertainDropped, 1)
		}
	}
}

// checkAnswers checks each answer against the revision and the guard rules that it names.
func (s *soak) checkAnswers(t *testing.T, h history) {
	t.Helper()
	problems := newProblems(t)
	// earlier holds each replica's successful calls so far.
	earlier := map[*replica][]*call{}
	for _, c := range s.calls {
		generation, known := s.generations[c.digest]
		switch {
		case c.err != nil:
			if c.change == nil && !c.mayFail && !strings.Contains(c.err.Error(), "min_revision is") {
				problems.addf("call %s failed on a live replica with %q", c.trace, c.err)
			}
			continue
		case c.change != nil:
		case !known || c.revision >= uint64(len(h.states)) || c.revision < c.minRevision || len(c.answers) != len(c.checks):
			problems.addf("call %s, with min_revision %d, got %d answers from revision %d and the rules %q", c.trace, c.minRevision, len(c.answers), c.revision, c.digest)
		default:
			for i, q := range c.checks {
				s.counters.add(decided(q.model, c.answers[i]), 1)
				if c.answers[i] != q.want(h.states[c.revision], generation) {
					problems.addf("%s wrongly answers %t for %s in %s, at revision %d and generation %d",
						c.replica.name, c.answers[i], principal(q.user), modelNames[q.model], c.revision, generation)
				}
			}
		}
		if before := lastBefore(earlier[c.replica], c); before != nil && before.revision > c.revision {
			problems.addf("%s went back from revision %d to %d", c.replica.name, before.revision, c.revision)
		}
		earlier[c.replica] = append(earlier[c.replica], c)
	}
}

// lastBefore returns the last of some calls that had ended when c started, or nil.
func lastBefore(calls []*call, c *call) *call {
	for _, other := range slices.Backward(calls) {
		if other.ended.Before(c.started) {
			return other
		}
	}
	return nil
}

// problems reports the first few failures of a check, as one fault causes thousands.
type problems struct {
	t    *testing.T
	left int
}

func newProblems(t *testing.T) *problems {
	t.Helper()
	return &problems{t, 5}
}

func (p *problems) addf(format string, args ...any) {
	p.t.Helper()
	p.left--
	if p.left >= 0 {
		p.t.Errorf(format, args...)
	}
}
