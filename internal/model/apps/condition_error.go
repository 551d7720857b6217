package apps

import (
	"errors"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/types"
)

// storedVariables hold what the one who asks did not send, and may have no right to read.
var storedVariables = []string{"subject.attributes", "subject.roles", "resource.attributes"}

var errMayQuoteValue = errors.New("a value is missing or malformed; the error is left out, as it may quote an attribute")

// literalKeysIn returns the fields and strings of a checked expression, or nil if it reads no stored variable.
func literalKeysIn(checked *ast.AST) map[string]bool {
	readsStored := false
	for _, reference := range checked.ReferenceMap() {
		readsStored = readsStored || slices.Contains(storedVariables, strings.TrimPrefix(reference.Name, "."))
	}
	if !readsStored {
		return nil
	}
	keys := map[string]bool{}
	for _, part := range ast.MatchDescendants(ast.NavigateAST(checked), ast.AllMatcher()) {
		if part.Kind() == ast.SelectKind {
			keys[part.AsSelect().FieldName()] = true
		} else if text, ok := part.AsLiteral().(types.String); ok {
			keys[string(text)] = true
		}
	}
	return keys
}

// withoutStoredValues returns an error that is fit for a reason and the audit log. Many of CEL's errors quote an
// operand, as in `no such key: 123-45-6789`, so only those are kept that cannot.
func (c *condition) withoutStoredValues(err error) error {
	text := err.Error()
	key, isMissingKey := strings.CutPrefix(text, "no such key: ")
	if c.literalKeys == nil || (isMissingKey && c.literalKeys[key]) || strings.HasPrefix(text, "no such overload") {
		return err
	}
	return errMayQuoteValue
}
