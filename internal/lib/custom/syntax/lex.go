package syntax

import (
	"regexp"
	"strings"
	"unicode"
)

// token is a name, a literal or a symbol. The last token of an expression is empty.
type token struct {
	kind   Kind
	text   string
	offset int
}

// symbol is the kind of a token that is an operator, a bracket or a comma.
const symbol Kind = -1

var (
	namePattern   = regexp.MustCompile(`^\pL[\pL\pN_]*(\.[\pL\pN_]+)*`)
	numberPattern = regexp.MustCompile(`^(0x[0-9A-Fa-f]+|\d+\.?\d*|\.\d+)`)
	symbolPattern = regexp.MustCompile(`^(&&|\|\||[=!<>]=|[=!]~|<<|>>|\*\*|\?\?|[-+*/%&|^~!<>?:,()\[\]])`)
)

func lex(text string, escapes bool) ([]token, error) {
	var tokens []token
	for rest := text; ; {
		rest = strings.TrimLeftFunc(rest, unicode.IsSpace)
		next := token{kind: symbol, offset: len(text) - len(rest)}
		if rest == "" {
			return append(tokens, next), nil
		}
		next.kind, next.text = firstToken(rest, escapes)
		switch {
		case next.text != "":
		case next.kind == String:
			return nil, Errorf(next.offset, "this quote is never closed")
		case rest[0] == '=':
			return nil, Errorf(next.offset, `"=" is no operator; write "=="`)
		default:
			return nil, Errorf(next.offset, "the character %.1q has no meaning here", rest)
		}
		tokens = append(tokens, next)
		rest = rest[len(next.text):]
	}
}

func firstToken(text string, escapes bool) (Kind, string) {
	if isQuote(text[0]) {
		return String, quoted(text, escapes)
	}
	if number := numberPattern.FindString(text); number != "" {
		return Number, number
	}
	switch name := namePattern.FindString(text); name {
	case "":
		return symbol, symbolPattern.FindString(text)
	case "in", "IN":
		return symbol, "in"
	case "true", "false":
		return Boolean, name
	default:
		return Variable, name
	}
}

// quoted returns the string that starts a text, or "" if it has no end. As in Casbin, either kind of quote ends it.
func quoted(text string, escapes bool) string {
	for i := 1; i < len(text); i++ {
		if isQuote(text[i]) {
			return text[:i+1]
		}
		if escapes && text[i] == '\\' {
			i++
		}
	}
	return ""
}

func isQuote(char byte) bool { return char == '"' || char == '\'' }
