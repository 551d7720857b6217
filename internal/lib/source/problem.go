// Package source reads the files that operators write, however their editor
// saved them, and reports what is wrong in them by file, line and column.
package source

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Position is a place in a file. Lines and columns count from 1; 0 means unknown.
type Position struct {
	File   string `json:"file,omitempty"`
	Line   int    `json:"line,omitempty"`
	Column int    `json:"column,omitempty"`
}

// String returns "file:line:column", without the parts that are unknown.
func (p Position) String() string {
	text := p.File
	if p.Line > 0 {
		text += ":" + strconv.Itoa(p.Line)
		if p.Column > 0 {
			text += ":" + strconv.Itoa(p.Column)
		}
	}
	return text
}

// Problem is an error or a warning about a place in a file.
type Problem struct {
	Position

	Message string `json:"message"`
}

// String returns "file:line:column: message".
func (p Problem) String() string {
	if place := p.Position.String(); place != "" {
		return place + ": " + p.Message
	}
	return p.Message
}

// Problems collects problems, so that one run reports them all.
type Problems []Problem

// Addf appends a problem.
func (p *Problems) Addf(at Position, format string, args ...any) {
	*p = append(*p, Problem{Position: at, Message: fmt.Sprintf(format, args...)})
}

// AddError appends the problems of an [*Error], or any other error as one
// problem. It takes joined errors one by one, and ignores nil.
func (p *Problems) AddError(err error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && errors.As(err, new(*Error)) {
		for _, err := range joined.Unwrap() {
			p.AddError(err)
		}
	} else if refusal, ok := errors.AsType[*Error](err); ok {
		*p = append(*p, refusal.Problems...)
	} else if err != nil {
		*p = append(*p, Problem{Message: err.Error()})
	}
}

// Sorted returns the problems ordered by file, line and column, without repeats.
func (p *Problems) Sorted() Problems {
	sorted := slices.Clone(*p)
	slices.SortFunc(sorted, func(a, b Problem) int {
		return cmp.Or(
			cmp.Compare(a.File, b.File),
			cmp.Compare(a.Line, b.Line),
			cmp.Compare(a.Column, b.Column),
			cmp.Compare(a.Message, b.Message),
		)
	})
	return slices.Compact(sorted)
}

// Err returns the problems as an [*Error], or nil if there are none.
func (p *Problems) Err() error {
	if len(*p) == 0 {
		return nil
	}
	return &Error{Problems: p.Sorted()}
}

// Error is the problems for which one or more files are refused.
type Error struct {
	Problems Problems
}

// Errorf returns an [*Error] with one problem.
func Errorf(at Position, format string, args ...any) error {
	var problems Problems
	problems.Addf(at, format, args...)
	return problems.Err()
}

// Error returns a line for each problem.
func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, problem := range e.Problems {
		lines[i] = problem.String()
	}
	return strings.Join(lines, "\n")
}
