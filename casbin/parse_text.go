package casbin

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Text pasted from a chat, a wiki or a word processor can look right and match
// nothing. It is an error if it cannot be intended, and otherwise a warning.

const (
	quotes       = "\"'`‘’‚‹›"
	curlyQuotes  = "“”„‟«»"
	autocorrects = "‘’‐‑‒–—−…"
	// joiners are invisible, but part of the spelling of some languages.
	joiners = "\u200C\u200D"
)

// garbled matches what other encodings turn into when they are read as Windows-1252.
var garbled = regexp.MustCompile(`[¡-ÿ][¡-¿€ƒ†‡ˆ‰™]|[¡-ÿ]{3}`)

// checkText reports whether a cell is text that a request could hold.
func (p *parser) checkText(c cell, what string) bool {
	if c.text == "" {
		p.fail(c, "the %s is empty", what)
		return false
	}
	if isPlain(c.text) {
		return true
	}
	previous, suspect := ' ', -1
	for at, char := range c.text {
		here := cell{offset: c.offset + at}
		switch {
		case isInvisible(char):
			p.fail(here, "the %s holds the invisible character %s; delete it", what, codePoint(char))
			return false
		case strings.ContainsRune(curlyQuotes, char), char == '"' && !c.quoted:
			p.fail(here, `the %s holds a stray quote (%s); to quote a field, put straight quotes (") around all of it`, what, string(char))
			return false
		case suspect < 0 && isLookalike(previous, char):
			suspect = at
		}
		previous = char
	}
	switch {
	case garbled.MatchString(c.text):
		p.warn(c, "the %s %q looks as if it was read in the wrong encoding; retype it and save the file as UTF-8", what, c.text)
	case suspect >= 0:
		char, _ := utf8.DecodeRuneInString(c.text[suspect:])
		p.warn(cell{offset: c.offset + suspect}, "the %s %q holds %s, which is easily taken for another character or for none; retype it unless that is meant", what, c.text, codePoint(char))
	case !norm.NFC.IsNormalString(c.text):
		p.warn(c, "the %s %q is not in Unicode's usual composed form, so it differs from the same text as typed; retype it", what, c.text)
	}
	return p.checkUnquoted(c, c.text)
}

// checkUnquoted refuses a name that is still in quotes after the CSV's own are gone.
func (p *parser) checkUnquoted(c cell, name string) bool {
	if isPlain(name) || strings.Trim(name, quotes) == name {
		return true
	}
	p.fail(c, `%q starts or ends with a stray quote; to quote a field, put straight quotes (") around all of it`, name)
	return false
}

// isPlain reports whether text is printable ASCII without quotes, as nearly all is.
func isPlain(text string) bool {
	return !strings.ContainsFunc(text, func(char rune) bool { return char < ' ' || char > '~' }) && !strings.ContainsAny(text, "\"'`")
}

func isInvisible(char rune) bool {
	return !strings.ContainsRune(joiners, char) &&
		unicode.In(char, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp, unicode.Other_Default_Ignorable_Code_Point)
}

func isLookalike(previous, char rune) bool {
	mixes := func(a, b rune) bool {
		return unicode.Is(unicode.Latin, a) && unicode.In(b, unicode.Cyrillic, unicode.Greek)
	}
	isFullWidth := '！' <= char && char <= '～'
	return isFullWidth || mixes(previous, char) || mixes(char, previous) ||
		strings.ContainsRune(autocorrects+joiners, char) ||
		(char != ' ' && unicode.In(char, unicode.Zs, unicode.Variation_Selector))
}

func codePoint(char rune) string { return fmt.Sprintf("%U", char) }
