package source

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
)

// firstModelSection matches text that starts as a Casbin model does.
var firstModelSection = regexp.MustCompile(`\A(\s*[#;].*\n)*\s*\[((request|policy|role)_definition|policy_effect|matchers)\]`)

// IsModel reports whether a file is the Casbin model of the rules beside it.
func IsModel(name string) bool { return strings.EqualFold(path.Base(name), "model.conf") }

// UnreadModels is [Unread] for the files that hold a Casbin model.
func UnreadModels(folder fs.FS, isRead func(name string) bool) Problems {
	var problems Problems
	for file := range unreadFiles(folder, isRead) {
		problems = append(problems, UnreadModel(file)...)
	}
	return problems
}

// UnreadModel is [UnreadModels] for one file that is not read.
func UnreadModel(file File) (problems Problems) {
	if firstModelSection.MatchString(sniff(file)) {
		problems.Addf(Position{File: file.Name}, "this Casbin model is not used; if it is that of the rules, name it model.conf, or give it with --model")
	}
	return problems
}

// ReadPath is [ReadFile] for a path of the operating system, which becomes the file's name.
func ReadPath(name string, maxBytes int64) (File, error) {
	info, err := os.Stat(name)
	switch {
	case err != nil:
		return File{}, Errorf(Position{File: name}, "cannot read it: %v", cause(err))
	case !info.Mode().IsRegular():
		return File{}, Errorf(Position{File: name}, "it is not a regular file")
	}
	return readFile(os.DirFS(filepath.Dir(name)), filepath.Base(name), name, maxBytes)
}
