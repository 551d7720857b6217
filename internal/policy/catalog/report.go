package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/source"
)

// The causes for which [Catalog.Apply] refuses a batch. A refusal may match several.
var (
	// ErrInvalid is an object that fails its own check, or is both put and deleted.
	ErrInvalid = errors.New("invalid object")
	// ErrDuplicate is a key that is put twice, or a symbol that is provided twice.
	ErrDuplicate = errors.New("duplicate")
	// ErrDangling is a put that requires a symbol which nothing provides.
	ErrDangling = errors.New("dangling reference")
	// ErrInUse is the removal of a symbol that a stored object requires.
	ErrInUse = errors.New("still in use")
)

// Finding is an error or a warning about an object.
type Finding struct {
	ID ID
	// Field is a path within the object.
	Field   string
	Message string
	// Others are the further objects that Message names.
	Others []ID
	// Position is zero for an object that came from no file.
	Position source.Position
	// number tells apart objects without a key.
	number int
}

// Problem returns the finding as a line for people.
func (f Finding) Problem() source.Problem {
	name, message := f.ID.String(), f.Message
	if f.Position.Line == 0 && f.Field != "" {
		message = f.Field + ": " + message
	}
	if f.ID.Key == "" {
		name = f.ID.Kind
		if f.Position.Line == 0 {
			name += fmt.Sprintf(" number %d", f.number)
		}
	}
	return source.Problem{Position: f.Position, Message: name + ": " + message}
}

// Findings are in the order in which they were found.
type Findings []Finding

// Problems returns the findings as lines for people, ordered by position.
func (f Findings) Problems() source.Problems {
	var problems source.Problems
	for _, finding := range f {
		problems = append(problems, finding.Problem())
	}
	return problems.Sorted()
}

// FindingsOf returns the errors behind a refusal of [Catalog.Apply].
func FindingsOf(err error) Findings {
	if refusal, ok := errors.AsType[*refusalError](err); ok {
		return refusal.findings
	}
	return nil
}

// report collects a batch's errors and warnings.
type report struct {
	errors, warnings Findings
	causes           []error
}

func (r *report) failf(cause error, p *put, field, format string, args ...any) {
	r.errors = append(r.errors, p.finding(field, fmt.Sprintf(format, args...)))
	if !slices.Contains(r.causes, cause) {
		r.causes = append(r.causes, cause)
	}
}

// setOthers records which other objects the latest error names.
func (r *report) setOthers(others ...ID) { r.errors[len(r.errors)-1].Others = others }

func (r *report) err() error {
	if len(r.errors) > 0 {
		return &refusalError{r.errors, r.causes}
	}
	return nil
}

type refusalError struct {
	findings Findings
	causes   []error
}

func (e *refusalError) Error() string        { return e.Unwrap().Error() }
func (e *refusalError) Unwrap() error        { return &source.Error{Problems: e.findings.Problems()} }
func (e *refusalError) Is(target error) bool { return slices.Contains(e.causes, target) }

func (p *put) position(field string) source.Position {
	if p.locate == nil {
		return source.Position{}
	}
	return p.locate(field)
}

func (p *put) place() string {
	if at := p.position(""); at.File != "" {
		return "at " + at.String()
	}
	return fmt.Sprintf("as number %d of its kind", p.number)
}

func (p *put) finding(field, message string) Finding {
	return Finding{ID: p.id(), Field: field, Message: message, Position: p.position(field), number: p.number}
}

// String returns the kind and the quoted key, as messages name an object.
func (id ID) String() string { return id.Kind + " " + quote(id.Key) }

func describe(symbol Symbol) string { return "the " + symbol.Noun + " " + quote(symbol.Name) }

// quote shortens a huge name, since every problem of an object repeats it.
func quote(name string) string {
	const limit = 600
	if len(name) > limit {
		name = strings.ToValidUTF8(name[:limit], "") + "..."
	}
	return fmt.Sprintf("%q", name)
}

// summarize names the first few objects in order, and counts the rest.
func summarize(ids iter.Seq[ID]) (string, []ID) {
	const few = 3
	var first []ID
	count := 0
	for id := range ids {
		count++
		at, _ := slices.BinarySearchFunc(first, id, func(a, b ID) int {
			return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Key, b.Key))
		})
		first = slices.Insert(first, at, id)[:min(count, few)]
	}
	names := make([]string, len(first))
	for i, id := range first {
		names[i] = id.String()
	}
	if count > few {
		return fmt.Sprintf("%d objects: %s and %d more", count, strings.Join(names, ", "), count-few), first
	}
	return strings.Join(names, ", "), first
}
