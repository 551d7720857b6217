package source_test

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/postern-authz/postern/internal/lib/source"
)

// FuzzText checks that what is read is clean text, which reads the same however it is saved again.
func FuzzText(f *testing.F) {
	for _, seed := range []string{"a\r\nb\rc\n", "\uFEFFa\n\uFEFFb", "caf\xe9 \x80", "é\xe9", "\xff\xfea\x00=\xd8\x00\xde", "\x00a\x00\n", "\xff\xfe\x00\x00a\x00\x00\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := source.Text(source.File{Name: "f", Data: data})
		if err != nil {
			if refused, ok := errors.AsType[*source.Error](err); !ok || refused.Problems[0].File != "f" || refused.Problems[0].Line < 1 {
				t.Fatalf("the error has no place: %v", err)
			}
			return
		}
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00\uFFFD") || strings.Contains("\n"+text, "\n\uFEFF") {
			t.Fatalf("%q is not clean", text)
		}
		for _, saveAs := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		} {
			saved, err := saveAs.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", "\r\n")))
			if err != nil {
				t.Fatal(err)
			}
			if again, err := source.Text(source.File{Name: "f", Data: saved}); err != nil || again != text {
				t.Errorf("%q in %v reads as %q, %v", text, saveAs, again, err)
			}
		}
	})
}
