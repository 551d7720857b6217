package source

import (
	"io"
	"io/fs"
	"iter"
	"regexp"
	"strings"
)

// sniffBytes is how much of a file is read to see whether it holds policy.
const sniffBytes = 16 << 10

var (
	// firstRule matches text whose first line, after any comments, is a rule, a link or their header.
	firstRule = regexp.MustCompile(`(?i)\A(\s*(#.*|sep=.)\n)*\s*(("?\d+"?\s*[,;|\t]\s*)?"?[pg]|([\w" ]*[,;|\t])*[" ]*p_?type)"?\s*[,;|\t]`)
	// firstSection matches text that starts as a bundle does.
	firstSection = regexp.MustCompile(`\A(\s*(#.*|//.*|---)\n)*[\s{]*"?(entities|abac|iam|relations|apps)"?:\s*[\n\[{]`)
	// renamedBundle matches names such as "iam.yaml.txt".
	renamedBundle = regexp.MustCompile(`(?i)\.(ya?ml|json|fga)[. ][^/]*$`)
	// asASCII drops zero bytes and marks, without which the ASCII of any Unicode encoding is the same.
	asASCII = strings.NewReplacer("\x00", "", "\r", "\n", byteOrderMark, "", "\xFF", "", "\xFE", "")
)

// Unread finds the files of a folder that seem to hold policy, but whose names keep
// them from being read. It returns a problem for each: for those that seem to hold
// guard rules, and for other policy files. What cannot be listed is left to [List].
func Unread(folder fs.FS, isRead func(name string) bool) (rules, others Problems) {
	for file := range unreadFiles(folder, isRead) {
		ruleFile, otherFile := UnreadFile(file)
		rules, others = append(rules, ruleFile...), append(others, otherFile...)
	}
	return rules, others
}

// unreadFiles yields the start of each file that is not read.
func unreadFiles(folder fs.FS, isRead func(name string) bool) iter.Seq[File] {
	return func(yield func(File) bool) {
		entries, _ := List(folder, func(name string) bool { return !isRead(name) && !isEditorCopy(name) })
		for _, entry := range entries {
			if !yield(File{Name: entry.Name, Data: startOf(folder, entry.Name)}) {
				return
			}
		}
	}
}

func sniff(file File) string {
	return asASCII.Replace(string(file.Data[:min(len(file.Data), sniffBytes)]))
}

// UnreadFile is [Unread] for one file that is not read.
func UnreadFile(file File) (rules, others Problems) {
	at, start := Position{File: file.Name}, sniff(file)
	switch {
	case HasExtension(file.Name, ".xlsx", ".xlsm", ".xls", ".ods", ".numbers"):
		rules.Addf(at, "this spreadsheet is not read; if it holds rules, save it as CSV, and otherwise move it out of the folder")
	case HasExtension(file.Name, ".csv.txt", ".csv.gz", ".csv.zip") || firstRule.MatchString(start):
		rules.Addf(at, `this file seems to hold rules, but only names that end in ".csv" are read; rename it, or move it out of the folder`)
	case renamedBundle.MatchString(file.Name) || firstSection.MatchString(start):
		others.Addf(at, "this file seems to hold policy, but is not read because of how its name ends; rename it, or move it out of the folder")
	}
	return rules, others
}

// isEditorCopy is true of the backups and automatic saves that Vim and Emacs keep beside a file.
func isEditorCopy(name string) bool {
	return strings.HasSuffix(name, "~") || strings.HasSuffix(name, "#")
}

// startOf returns nothing of a file that cannot be read, which is then judged by its name.
func startOf(folder fs.FS, name string) []byte {
	file, err := folder.Open(name)
	if err != nil {
		return nil
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, sniffBytes))
	return start
}
