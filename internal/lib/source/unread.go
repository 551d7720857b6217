package source

import (
	"io"
	"io/fs"
	"regexp"
	"strings"
)

// sniffBytes is how much of a file is read to see whether it holds rules.
const sniffBytes = 16 << 10

var (
	// firstRule matches text whose first line, after any comments, is a rule, a link or their header.
	firstRule = regexp.MustCompile(`(?i)\A(\s*(#.*|sep=.)\n)*\s*("?(id|\d+)"?\s*[,;|\t]\s*)?"?(p|g|p_?type)"?\s*[,;|\t]`)
	// renamedBundle matches names such as "iam.yaml.txt".
	renamedBundle = regexp.MustCompile(`(?i)\.(ya?ml|json|fga)[. ][^/]*$`)
)

// Unread finds the files of a folder that seem to hold policy, but whose names keep
// them from being read. It returns a problem for each: for those that seem to hold
// guard rules, and for other policy files. What cannot be listed is left to [List].
func Unread(folder fs.FS, isRead func(name string) bool) (rules, others Problems) {
	entries, _ := List(folder, func(name string) bool { return !isRead(name) && !strings.HasSuffix(name, "~") })
	for _, entry := range entries {
		switch at := (Position{File: entry.Name}); {
		case HasExtension(entry.Name, ".xlsx", ".xlsm", ".xls", ".ods", ".numbers"):
			rules.Addf(at, "this spreadsheet is not read; if it holds rules, save it as CSV, and otherwise move it out of the folder")
		case HasExtension(entry.Name, ".csv.gz", ".csv.zip") || startsWithRule(folder, entry.Name):
			rules.Addf(at, `this file seems to hold rules, but only names that end in ".csv" are read; rename it, or move it out of the folder`)
		case renamedBundle.MatchString(entry.Name):
			others.Addf(at, "this file seems to hold policy, but is not read because of how its name ends; rename it, or move it out of the folder")
		}
	}
	return rules, others
}

func startsWithRule(folder fs.FS, name string) bool {
	file, err := folder.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, sniffBytes))
	// Without its zero bytes and its mark, the ASCII of any Unicode encoding is the same.
	text := strings.NewReplacer("\x00", "", "\r", "\n", byteOrderMark, "", "\xFF", "", "\xFE", "").Replace(string(start))
	return firstRule.MatchString(text)
}
