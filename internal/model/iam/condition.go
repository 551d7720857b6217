package iam

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/model"
)

type operator string

const (
	stringEquals    operator = "StringEquals"
	stringNotEquals operator = "StringNotEquals"
	stringLike      operator = "StringLike"
	boolean         operator = "Bool"
)

var operators = []operator{stringEquals, stringNotEquals, stringLike, boolean}

// longValue is the length from which an evaluator caches the result of matching a value.
const longValue = 256

// condition tests one key of the context. With an unknown operator it is false in an Allow.
type condition struct {
	operator      operator
	key, snakeKey string
	values        []string
	// globs are all that a stored Deny's patterns and placeholders could have meant.
	globs []string
	// assumed is set in a stored Deny whose condition cannot be tested. It then holds.
	assumed bool
}

// globInput is a condition applied to one value.
type globInput struct {
	condition *condition
	value     *structpb.Value
}

// holds reports whether the condition lets a statement of the given effect apply.
func (c *condition) holds(e *evaluation, deny bool) bool {
	if c.assumed || !slices.Contains(operators, c.operator) {
		return c.assumed
	}
	value := e.Context.GetFields()[c.key]
	if model.IsAbsent(value) {
		value = e.Context.GetFields()[c.snakeKey]
	}
	text, isText := textOf(value)
	switch {
	case model.IsAbsent(value):
		return c.operator == stringNotEquals
	case !isText:
		// Otherwise, wrapping a value in a list would get it past a Deny.
		return deny
	case slices.ContainsFunc(c.globs, func(glob string) bool { return matchGlob(glob, text) }):
		return true
	case c.operator != stringLike:
		return slices.Contains(c.values, text) != (c.operator == stringNotEquals)
	case len(text) < longValue:
		return c.isLike(text)
	}
	like, known := e.globResults[globInput{c, value}]
	if !known {
		like = c.isLike(text)
		e.globResults[globInput{c, value}] = like
	}
	return like
}

func (c *condition) isLike(text string) bool {
	return slices.ContainsFunc(c.values, func(glob string) bool { return matchGlob(glob, text) })
}

// matchGlob never backtracks: the earliest place for each piece leaves the most for the rest.
func matchGlob(glob, text string) bool {
	piece, glob, starred := strings.Cut(glob, "*")
	if !starred {
		return piece == text
	}
	text, found := strings.CutPrefix(text, piece)
	for found {
		piece, glob, starred = strings.Cut(glob, "*")
		if !starred {
			return strings.HasSuffix(text, piece)
		}
		_, text, found = strings.Cut(text, piece)
	}
	return false
}

// textOf returns a string as it is, and a number or a boolean as its JSON text.
func textOf(value *structpb.Value) (string, bool) {
	switch kind := value.GetKind().(type) {
	case *structpb.Value_StringValue:
		return kind.StringValue, true
	case *structpb.Value_BoolValue:
		return strconv.FormatBool(kind.BoolValue), true
	case *structpb.Value_NumberValue:
		text, err := json.Marshal(kind.NumberValue) // JSON has no NaN or infinity.
		return string(text), err == nil
	default:
		return "", false
	}
}

// snakeCase turns mfaPresent and MFAPresent into mfa_present, and sourceIP into source_ip.
func snakeCase(key string) string {
	var snake strings.Builder
	chars := []rune(key)
	for i, char := range chars {
		if i > 0 && unicode.IsUpper(char) {
			endsAcronym := unicode.IsUpper(chars[i-1]) && i+1 < len(chars) && unicode.IsLower(chars[i+1])
			if endsAcronym || unicode.IsLower(chars[i-1]) || unicode.IsDigit(chars[i-1]) {
				snake.WriteByte('_')
			}
		}
		snake.WriteRune(unicode.ToLower(char))
	}
	return snake.String()
}
