package source

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\uFEFF"

// File is a file as it was saved.
type File struct {
	// Name appears in messages and in the reasons of decisions.
	Name string
	Data []byte
}

// Text returns the file's content as UTF-8 with "\n" line ends and no byte
// order mark. It reads UTF-8, UTF-16, UTF-32 and Windows-1252, and refuses a
// file whose characters it could only guess at.
func Text(file File) (string, error) {
	data, wide := file.Data, wideEncoding(file.Data)
	if wide != nil {
		decoded, err := wide.NewDecoder().Bytes(data)
		if err != nil {
			return "", Errorf(Position{File: file.Name}, "cannot decode the file: %v", err)
		}
		data = decoded
	}
	text := strings.ReplaceAll(strings.ReplaceAll(string(data), "\r\n", "\n"), "\r", "\n")
	if !utf8.ValidString(text) {
		var err error
		text, err = fromWindows1252(file.Name, text)
		if err != nil {
			return "", err
		}
	}
	// Joining files with cat leaves their marks at the start of lines.
	parts := strings.Split(text, "\n"+byteOrderMark)
	for i, part := range parts {
		parts[i] = strings.TrimLeft(part, byteOrderMark) // An empty file leaves two in a row.
	}
	text = strings.Join(parts, "\n")
	// A name with a damaged character would match nothing, and so switch off a deny.
	for _, damage := range []string{"\x00", "\uFFFD"} {
		if at := strings.Index(text, damage); at >= 0 {
			return "", Errorf(PositionAt(file.Name, text, at), "a character here is damaged or is not text; retype it and save the file as UTF-8")
		}
	}
	return text, nil
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark, and unmarked UTF-16
// by the zero byte of its first character. It returns nil for anything else.
func wideEncoding(data []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE, 0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte{0, 0, 0xFE, 0xFF}):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(data) < 2:
		return nil
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return nil
	}
}

// fromWindows1252 decodes text that is not valid UTF-8. If it holds UTF-8
// characters too, either reading would garble some names.
func fromWindows1252(name, text string) (string, error) {
	firstInvalid, hasUTF8 := -1, false
	for at := 0; at < len(text); {
		char, size := utf8.DecodeRuneInString(text[at:])
		hasUTF8 = hasUTF8 || size > 1
		if char == utf8.RuneError && size == 1 && firstInvalid < 0 {
			firstInvalid = at
		}
		at += size
	}
	if hasUTF8 {
		return "", Errorf(PositionAt(name, text, firstInvalid), "the file mixes UTF-8 with another encoding; retype this character and save the file as UTF-8")
	}
	// Western words have few accented letters in a row, but in the code pages of
	// other scripts every letter looks like one.
	const foreignRun, firstLetter = 4, 0xC0
	for at, run := 0, 0; at < len(text); at++ {
		if text[at] < firstLetter {
			run = 0
			continue
		}
		run++
		if run == foreignRun {
			return "", Errorf(PositionAt(name, text, at+1-run), "this text is in neither UTF-8 nor Windows-1252; save the file as UTF-8")
		}
	}
	return charmap.Windows1252.NewDecoder().String(text)
}

// PositionAt returns the place of a byte offset in the text of the named file.
func PositionAt(name, text string, offset int) Position {
	before := text[:offset]
	lineStart := strings.LastIndexByte(before, '\n') + 1
	return Position{
		File:   name,
		Line:   strings.Count(before, "\n") + 1,
		Column: utf8.RuneCountInString(before[lineStart:]) + 1,
	}
}
