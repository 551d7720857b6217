// Package ruleset reads the files of a rule set, in the same way for the server and its followers.
package ruleset

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
)

// Encode returns files as a message, from which [Files] gives back the same bytes.
func Encode(files []source.File, mode string) *posternv1.RuleFiles {
	encoded := &posternv1.RuleFiles{Mode: mode}
	for _, file := range files {
		next := &posternv1.RuleFiles_File{Name: file.Name, Content: &posternv1.RuleFiles_File_Data{Data: file.Data}}
		if utf8.Valid(file.Data) {
			next.Content = &posternv1.RuleFiles_File_Text{Text: string(file.Data)}
		}
		encoded.Files = append(encoded.Files, next)
	}
	return encoded
}

// Files returns the files of a version, in the order in which a folder's are read.
func Files(rules *posternv1.RuleFiles) []source.File {
	var files []source.File
	for _, file := range rules.GetFiles() {
		files = append(files, source.File{Name: file.GetName(), Data: append([]byte(file.GetText()), file.GetData()...)})
	}
	slices.SortStableFunc(files, func(a, b source.File) int {
		return slices.Compare(strings.Split(a.Name, "/"), strings.Split(b.Name, "/"))
	})
	return files
}

// Checksum returns a hash of the mode, and of the files' names and bytes.
func Checksum(rules *posternv1.RuleFiles) string {
	hash := sha256.New()
	fmt.Fprintf(hash, "%q\n", rules.GetMode())
	for _, file := range Files(rules) {
		fmt.Fprintf(hash, "%q %d\n%s", file.Name, len(file.Data), file.Data)
	}
	return hex.EncodeToString(hash.Sum(nil))
}
