package relations

import (
	"fmt"
	"strings"

	"github.com/antlr4-go/antlr/v4"
	fga "github.com/openfga/language/pkg/go/gen"

	"github.com/postern-authz/postern/internal/policy/catalog"
)

const (
	// maxModelBytes is also OpenFGA's limit.
	maxModelBytes  = 256 << 10
	maxNesting     = 16
	positionFormat = "line %d, column %d"
)

// Field names a position in a model's text, as the field of a diagnostic.
func Field(line, column int) string { return fmt.Sprintf(positionFormat, line, column) }

// ParseField is the reverse of [Field].
func ParseField(field string) (line, column int, ok bool) {
	_, err := fmt.Sscanf(field, positionFormat, &line, &column)
	return line, column, err == nil
}

// parseSyntax runs OpenFGA's grammar. It uses the parse tree, and not the library's translation of it,
// because only the tree has positions.
func parseSyntax(text string) (fga.IMainContext, []catalog.Diagnostic) {
	if len(text) > maxModelBytes {
		return nil, []catalog.Diagnostic{{Message: fmt.Sprintf("the model is past the limit of %d bytes", maxModelBytes)}}
	}
	text = withoutComments(text)
	if strings.TrimSpace(text) == "" {
		return nil, []catalog.Diagnostic{{Message: "the model is empty; write one, or remove it to use the built-in model"}}
	}
	if errs := checkNesting(text); errs != nil {
		return nil, errs
	}
	errors := new(syntaxErrors)
	lexer := fga.NewOpenFGALexer(antlr.NewInputStream(text))
	lexer.RemoveErrorListeners()
	lexer.AddErrorListener(errors)
	parser := fga.NewOpenFGAParser(antlr.NewCommonTokenStream(lexer, antlr.TokenDefaultChannel))
	parser.RemoveErrorListeners()
	parser.AddErrorListener(errors)
	tree := parser.Main()
	if errors.line == 0 {
		return tree, nil
	}
	line := strings.Split(text, "\n")[errors.line-1]
	return nil, []catalog.Diagnostic{{Field: Field(errors.line, errors.column+1), Message: errors.describe(line)}}
}

// withoutComments removes comments, which the grammar does not accept, and keeps all positions.
func withoutComments(text string) string {
	lines := strings.Split(strings.TrimPrefix(text, "\uFEFF"), "\n")
	for i, line := range lines {
		if at := strings.Index(" "+strings.ReplaceAll(line, "\t", " "), " #"); at >= 0 {
			line = line[:at]
		}
		lines[i] = strings.TrimRight(line, " \t\r")
	}
	return strings.TrimRight(strings.Join(lines, "\n"), "\n")
}

// checkNesting comes first because the parser's look-ahead is slow on deep parentheses.
func checkNesting(text string) []catalog.Diagnostic {
	depth := 0
	for i, line := range strings.Split(text, "\n") {
		if strings.HasPrefix(strings.TrimSpace(line), "define") {
			depth = 0
		}
		for column, char := range []rune(line) {
			switch char {
			case ')':
				depth = max(depth-1, 0)
			case '(':
				depth++
			}
			if depth > maxNesting {
				return []catalog.Diagnostic{{Field: Field(i+1, column+1), Message: fmt.Sprintf("parentheses are nested past the limit of %d levels", maxNesting)}}
			}
		}
	}
	return nil
}

// syntaxErrors keeps the first error, since the rest mostly follow from it.
type syntaxErrors struct {
	antlr.DefaultErrorListener

	line, column int
	message      string
}

func (e *syntaxErrors) SyntaxError(_ antlr.Recognizer, _ any, line, column int, message string, _ antlr.RecognitionException) {
	if e.line == 0 || line < e.line || line == e.line && column < e.column {
		e.line, e.column, e.message = line, column, message
	}
}

func (e *syntaxErrors) describe(line string) string {
	operators := 0
	for _, word := range []string{" or ", " and ", " but not "} {
		operators += min(strings.Count(line, word), 1)
	}
	var hint string
	switch bracket := strings.Index(line, "["); {
	case strings.HasPrefix(strings.TrimSpace(line), "{"):
		return "a model in JSON is not supported; write it in OpenFGA's language"
	case bracket > 0 && strings.ContainsRune(line, ':') && !strings.HasSuffix(strings.TrimRight(line[:bracket], " \t("), ":"):
		hint = "; a list of types in brackets must come first in a definition, after the colon"
	case operators > 1 || strings.Count(line, " but not ") > 1:
		hint = `; where "or", "and" and "but not" meet, group them with parentheses`
	case strings.Contains(e.message, "'model'") && !strings.Contains(e.message, "IDENTIFIER"):
		hint = `; a model starts with the lines "model" and "schema 1.1"`
	}
	return fmt.Sprintf("syntax error: %.200s%s", e.message, hint)
}
