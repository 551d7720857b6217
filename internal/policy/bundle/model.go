package bundle

import (
	"strings"
	"unicode/utf8"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// DecodeModel returns a whole file as a relations model, unchecked.
func DecodeModel(file source.File) (catalog.Draft, error) {
	text, err := source.Text(file)
	name := file.Name
	return catalog.Draft{
		Kind: relations.ModelKind, Message: &posternv1.RelationModel{Text: text},
		Locate: func(field string) source.Position {
			line, column, _ := relations.ParseField(field)
			return source.Position{File: name, Line: max(line, 1), Column: column}
		},
	}, err
}

// InlineModel returns the relations model that is a value at a position in a YAML or
// JSON file. In a block scalar, each diagnostic gets its own line; in any other value,
// all get the value's position.
func InlineModel(file source.File, at source.Position, text string) catalog.Draft {
	indent, isBlock := blockIndent(file, at.Line, text)
	return catalog.Draft{
		Kind: relations.ModelKind, Message: &posternv1.RelationModel{Text: text},
		Locate: func(field string) source.Position {
			if line, column, ok := relations.ParseField(field); ok && isBlock {
				return source.Position{File: at.File, Line: at.Line + line, Column: indent + column}
			}
			return at
		},
	}
}

// blockIndent reports whether text appears line for line below a line of the file, and its indentation.
func blockIndent(file source.File, line int, text string) (indent int, isBlock bool) {
	rest, _ := source.Text(file)
	for range line {
		_, rest, _ = strings.Cut(rest, "\n")
	}
	for own := range strings.SplitSeq(strings.TrimRight(text, "\n"), "\n") {
		var written string
		written, rest, _ = strings.Cut(rest, "\n")
		margin, ok := strings.CutSuffix(written, own)
		if !ok || strings.TrimSpace(margin) != "" {
			return 0, false
		}
		if own != "" {
			indent = utf8.RuneCountInString(margin)
		}
	}
	return indent, true
}
