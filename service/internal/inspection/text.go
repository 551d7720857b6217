package inspection

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/postern-authz/postern/internal/lib/source"
)

// search finds words in texts, in any letter case, without allocating for each text.
// It is not safe for concurrent use.
type search struct {
	words  [][]byte
	folded []byte
}

// searchWords looks for each word of a text.
func searchWords(text string) *search {
	words := bytes.Fields(appendFolded(nil, text))
	slices.SortFunc(words, bytes.Compare)
	return &search{words: slices.CompactFunc(words, bytes.Equal)}
}

// searchPhrase looks for a text as a whole.
func searchPhrase(text string) *search {
	if text = strings.TrimSpace(text); text == "" {
		return new(search)
	}
	return &search{words: [][]byte{appendFolded(nil, text)}}
}

func (s *search) isEmpty() bool { return len(s.words) == 0 }

func (s *search) finds(text string) bool {
	if s.isEmpty() {
		return true
	}
	s.folded = appendFolded(s.folded[:0], text)
	return s.findsFolded(s.folded)
}

// findsFolded takes a text that has been through [appendFolded].
func (s *search) findsFolded(text []byte) bool {
	for _, word := range s.words {
		if !bytes.Contains(text, word) {
			return false
		}
	}
	return true
}

func appendFolded(folded []byte, text string) []byte {
	for _, char := range text {
		switch {
		case char >= utf8.RuneSelf:
			// By way of upper case, so that both forms of a sigma meet.
			char = unicode.ToLower(unicode.ToUpper(char))
		case 'A' <= char && char <= 'Z':
			char += 'a' - 'A'
		}
		folded = utf8.AppendRune(folded, char)
	}
	return folded
}

// wellFormed makes a text fit for a message. A file's name or a URL's path may be any bytes.
func wellFormed(text string) string { return strings.ToValidUTF8(text, string(utf8.RuneError)) }

// sourceOf returns "file:line".
func sourceOf(file string, line int) string {
	return wellFormed(source.Position{File: file, Line: line}.String())
}
