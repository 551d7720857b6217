package catalog

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// Kind is one type of policy object. It tells code that knows no model where
// such objects sit in a bundle, what they are called and how they are linked.
type Kind struct {
	// Name is such as "abac.attribute". It never changes, as stores keep it.
	Name string
	// New returns an empty object.
	New func() proto.Message
	// In returns the bundle's objects of this kind.
	In func(*posternv1.Bundle) []proto.Message
	// Add appends an object to the bundle.
	Add func(*posternv1.Bundle, proto.Message)
	// Check brings an object into its stored form, in place, and reports on it.
	// It looks at no other object, and does not write to an object that is in
	// its stored form already.
	Check func(proto.Message) CheckResult
	// Verify, if set, makes the checks that are costly, or that a later release may make stricter. It runs only
	// when a [Draft] that is Strict passes Check and changes something. Before is nil for a creation.
	Verify func(before, after proto.Message, result *CheckResult)
	// CheckAmong, if set, checks an object against the others. It runs when a [Draft] is Strict and nothing else is
	// wrong with its batch, on the catalog that the batch makes. An error refuses only a draft that changes something.
	CheckAmong func(objects Catalog, object proto.Message, result *CheckResult)
	// Path is set if a bundle holds the objects as text, not as messages. It
	// returns the field of the bundle that holds the one that In has at index.
	Path func(index int) string
	// LineField is set if an object is a text of many lines. It returns the field that is one of them.
	LineField func(line int) string
	// Collection, if set, is the empty collection that stores the objects in place of
	// the catalog. Kinds that have the same one are stored together.
	Collection Collection
}

// NewKind describes the objects of type *T. The list function returns their
// field of a bundle, and creates the section that holds it if need be.
func NewKind[T any, M interface {
	*T
	proto.Message
}](name string, list func(*posternv1.Bundle) *[]M, check func(M, *CheckResult)) *Kind {
	return &Kind{
		Name: name,
		New:  func() proto.Message { return M(new(T)) },
		In: func(bundle *posternv1.Bundle) []proto.Message {
			objects := *list(bundle)
			messages := make([]proto.Message, len(objects))
			for i, object := range objects {
				messages[i] = object
			}
			return messages
		},
		Add: func(bundle *posternv1.Bundle, message proto.Message) {
			if object, ok := message.(M); ok {
				objects := list(bundle)
				*objects = append(*objects, object)
			}
		},
		Check: func(message proto.Message) CheckResult {
			var checked CheckResult
			if object, ok := message.(M); ok {
				check(object, &checked)
			} else {
				checked.Failf("", "a %T is no %s", message, name)
			}
			return checked
		},
	}
}

// Symbol is a name that one object provides and others may require, such as
// the FQN of an attribute value.
type Symbol struct {
	// Noun says what is named, in the words of an error message: "attribute value".
	Noun string
	Name string
}

// Link is a symbol with the field that mentions it. A field is a path of
// protobuf names within the object, such as "values[0].pairs[2].value"; the
// empty path is the object itself.
type Link struct {
	Symbol

	Field string
}

// Diagnostic is an error or a warning about a field.
type Diagnostic struct {
	Field   string
	Message string
	// Fatal, if set on a warning, reports whether it is an error in a [Draft] that is
	// Strict. It is given the catalog that the draft's batch would make.
	Fatal func(Catalog) bool
}

// CheckResult is what checking one object finds.
type CheckResult struct {
	// Key is unique among the objects of a kind.
	Key string
	// Provides lists symbols that no other object may provide.
	Provides []Link
	// Requires lists symbols that some object must provide.
	Requires []Link
	// Mentions lists symbols that need no provider, but have the object among their [Catalog.Dependents].
	Mentions []Link
	// Expects lists symbols whose lack of a provider is only a warning.
	Expects []Link
	// Spellings lists names that should have the same letter case in all objects of a batch.
	Spellings []Link
	Errors    []Diagnostic
	Warnings  []Diagnostic
}

// Provide records that field defines a symbol.
func (r *CheckResult) Provide(field, noun, name string) {
	r.Provides = append(r.Provides, Link{Symbol{noun, name}, field})
}

// Require records that field refers to a symbol.
func (r *CheckResult) Require(field, noun, name string) {
	r.Requires = append(r.Requires, Link{Symbol{noun, name}, field})
}

// Mention records that field refers to a symbol which needs no provider.
func (r *CheckResult) Mention(field string, symbol Symbol) {
	r.Mentions = append(r.Mentions, Link{symbol, field})
}

// Expect records that field refers to a symbol which should have a provider.
func (r *CheckResult) Expect(field, noun, name string) {
	r.Expects = append(r.Expects, Link{Symbol{noun, name}, field})
}

// Unmet returns a warning for each symbol that is expected, and that no object provides.
func (r *CheckResult) Unmet(objects Catalog) []Diagnostic {
	var warnings []Diagnostic
	for _, link := range r.Expects {
		if _, provided := objects.Provider(link.Symbol); !provided {
			warnings = append(warnings, Diagnostic{Field: link.Field, Message: describe(link.Symbol) + " is not defined, so this names nobody: correct it, or remove it"})
		}
	}
	return warnings
}

// Failf records why the object is refused.
func (r *CheckResult) Failf(field, format string, args ...any) {
	r.Errors = append(r.Errors, Diagnostic{Field: field, Message: fmt.Sprintf(format, args...)})
}

// Passes records err, unless it is nil, as why the object is refused, and reports whether it is nil.
func (r *CheckResult) Passes(field string, err error) bool {
	if err != nil {
		r.Failf(field, "%v", err)
	}
	return err == nil
}

// Warnf records something that is accepted but probably not meant.
func (r *CheckResult) Warnf(field, format string, args ...any) {
	r.Warnings = append(r.Warnings, Diagnostic{Field: field, Message: fmt.Sprintf(format, args...)})
}

// Lapsef records something that keeps a rule from meaning what it says. If a deny depends
// on it, a file or a write is refused. In a stored object it is a warning, so that the store opens,
// and a later write that would make a deny depend on it is refused.
func (r *CheckResult) Lapsef(denies func(Catalog) bool, field, format string, args ...any) {
	r.Warnings = append(r.Warnings, Diagnostic{Field: field, Message: fmt.Sprintf(format, args...), Fatal: denies})
}

// Known returns the argument of [CheckResult.Lapsef] for an object that tells by itself whether it denies.
func Known(denies bool) func(Catalog) bool {
	if !denies {
		return nil
	}
	return func(Catalog) bool { return true }
}
