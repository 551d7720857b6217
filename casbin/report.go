package casbin

import (
	"fmt"

	"github.com/postern-authz/postern/internal/lib/source"
)

// These bounds keep a huge wrong file from flooding a terminal or a log.
const (
	maxErrors          = 100
	maxWarningsOfAKind = 100
	maxQuotedRunes     = 120
)

// report collects the problems of one load.
type report struct {
	errors   source.Problems
	warnings source.Problems
	// counts holds how often each warning has occurred, by its format.
	// With a bound for each, a common one cannot crowd out a rare one.
	counts map[string]int
	// overflowed is set once an error has been left out. Reading then stops.
	overflowed bool
}

func (r *report) errorAt(at Position, format string, texts ...string) {
	switch {
	case len(r.errors) < maxErrors:
		r.errors = append(r.errors, newProblem(at, format, texts))
	case !r.overflowed:
		r.overflowed = true
		r.errors.Addf(at, "there are more than %d errors; fix those listed to see the rest", maxErrors)
	}
}

func (r *report) warnAt(at Position, format string, texts ...string) {
	r.counts[format]++
	if count := r.counts[format]; count <= maxWarningsOfAKind {
		warning := newProblem(at, format, texts)
		if count == maxWarningsOfAKind {
			warning.Message += " (any further warnings of this kind are left out)"
		}
		r.warnings = append(r.warnings, warning)
	}
}

func (r *report) err() error { return r.errors.Err() }

func (r *report) sortedWarnings() []Problem { return r.warnings.Sorted() }

func newProblem(at Position, format string, texts []string) Problem {
	args := make([]any, len(texts))
	for i, text := range texts {
		short := fmt.Sprintf("%.*s", maxQuotedRunes, text)
		if len(short) < len(text) {
			short += "..."
		}
		args[i] = short
	}
	return Problem{Position: at, Message: fmt.Sprintf(format, args...)}
}
