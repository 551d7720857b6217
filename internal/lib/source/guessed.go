package source

import (
	"strings"
	"unicode/utf8"
)

// maxGuessedNames bounds the warnings about one file's encoding.
const maxGuessedNames = 100

// GuessedNames returns a warning for each name that [Text] could only read by taking the
// file for Windows-1252. Under another code page it would be another name, and match nothing.
func GuessedNames(file File) (warnings Problems) {
	if wideEncoding(file.Data) != nil || utf8.Valid(file.Data) {
		return nil
	}
	text, _ := Text(file) // Whoever reads the file reports the error.
	seen, number := map[string]bool{}, 0
	for line := range strings.Lines(text) {
		number++
		if strings.HasPrefix(strings.TrimSpace(line), "#") {
			continue
		}
		for name := range strings.FieldsFuncSeq(line, func(char rune) bool { return strings.ContainsRune(",;|\t\"[]{}", char) }) {
			name = strings.TrimSpace(name)
			if seen[name] || utf8.RuneCountInString(name) == len(name) {
				continue
			}
			seen[name] = true
			at := PositionAt(file.Name, line, strings.Index(line, name))
			at.Line = number
			if len(warnings) == maxGuessedNames {
				warnings.Addf(at, "the file is not UTF-8, and has more names that may be misread; save it as UTF-8")
				return warnings
			}
			warnings.Addf(at, "the file is not UTF-8, so it is taken for Windows-1252, and this is read as %.120q; save the file as UTF-8", name)
		}
	}
	return warnings
}
