package custom

import (
	"slices"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// Field is a field of a rule.
type Field struct {
	Name string
	// Uses has each place where the matcher names the field.
	Uses []Use
}

// Use is a place where the matcher names a rule's field.
type Use struct {
	// Function has the field as its pattern, role or expression. It is empty in any other place.
	Function string
	// With is the value that is tested against the field.
	With Operand

	isRole bool
}

// The values of [Use.Function] that are neither role definitions nor in [pattern.Functions].
const (
	// Equals is "==" or "!=".
	Equals = "=="
	// StartsEqual is the first part of a sum that is tested for equality.
	StartsEqual    = "==+"
	Eval           = "eval"
	DimensionMatch = "dimensionMatch"
)

// IsPassedTo reports whether one of the field's uses has this function.
func (f Field) IsPassedTo(function string) bool {
	return slices.ContainsFunc(f.Uses, func(use Use) bool { return use.Function == function })
}

// IsComparedWith reports whether the matcher gives a text a meaning of its own, as in p.act == "*".
func (f Field) IsComparedWith(text string) bool {
	return slices.Contains(f.Uses, Use{Function: Equals, With: Operand{Kind: Literal, Name: text}})
}

// IsOnlyCompared reports whether the field is never a pattern or a part of an expression.
func (f Field) IsOnlyCompared() bool {
	return !slices.ContainsFunc(f.Uses, func(use Use) bool { return use.Function != Equals && !use.isRole })
}

// Misleads says how a text in the field matches other than it seems to, or returns "".
// Of several functions, one that reads the text as it is meant is enough.
func (f Field) Misleads(text string) string {
	why := ""
	for _, use := range f.Uses {
		switch {
		case f.IsComparedWith(text):
			return ""
		case use.Function == Equals && (use.With.Kind == Literal || !f.IsOnlyCompared()):
		case use.Function == Equals || slices.Contains(pattern.Functions, use.Function):
			why = pattern.Misleads(use.Function, text)
			if why == "" {
				return ""
			}
		default:
			return ""
		}
	}
	return why
}
