package inspection

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/postern-authz/postern/internal/lib/source"
)

// search matches the texts that contain all of its words, in any letter case.
type search []string

// searchWords looks for each word of a text.
func searchWords(text string) search {
	words := strings.Fields(foldCase(text))
	slices.Sort(words)
	return slices.Compact(words)
}

// searchPhrase looks for a text as a whole.
func searchPhrase(text string) search {
	phrase := foldCase(strings.TrimSpace(text))
	if phrase == "" {
		return nil
	}
	return search{phrase}
}

func (s search) matches(text string) bool { return len(s) == 0 || s.matchesFolded(foldCase(text)) }

// matchesFolded takes a result of [foldCase].
func (s search) matchesFolded(text string) bool {
	return !slices.ContainsFunc(s, func(word string) bool { return !strings.Contains(text, word) })
}

// foldCase converts to upper case first, so that both lower-case forms of sigma match.
func foldCase(text string) string {
	return strings.Map(func(char rune) rune { return unicode.ToLower(unicode.ToUpper(char)) }, text)
}

// validUTF8 replaces invalid UTF-8, which protobuf refuses. A file name or a URL path may contain any bytes.
func validUTF8(text string) string { return strings.ToValidUTF8(text, string(utf8.RuneError)) }

// sourceOf returns "file:line".
func sourceOf(file string, line int) string {
	return validUTF8(source.Position{File: file, Line: line}.String())
}
