package ruleset

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

// The limits on one version. They are not settings, since servers and followers must agree on them.
const (
	// MaxBytes bounds the content of all files together.
	MaxBytes = 16 << 20
	MaxFiles = 1000
	// MaxEncodedBytes bounds a message that holds one version.
	MaxEncodedBytes = MaxBytes + 1<<20

	maxFileNameBytes = 255
)

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,99}$`)

// CheckName refuses what cannot be the name of a set. A name is safe in a path, a URL and a rule.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf(`%.120q is no name of a rule set: use up to 100 lower-case letters, digits, "-", "_" and ".", and start with a letter or digit`, name)
	}
	return nil
}

// IsFile reports whether a file of a folder belongs to its rule set.
func IsFile(name string) bool { return isCSV(name) || source.IsModel(name) }

func isCSV(name string) bool { return source.HasExtension(name, ".csv") }

// Check refuses files that are past the limits, or that could not be written
// into a folder and read back from it. It does not look at their content.
func Check(rules *posternv1.RuleFiles) error {
	files, size := rules.GetFiles(), 0
	for _, file := range files {
		size += len(file.GetText()) + len(file.GetData())
	}
	switch {
	case len(files) > MaxFiles:
		return fmt.Errorf("%d files are past the limit of %d in a rule set", len(files), MaxFiles)
	case size > MaxBytes:
		return fmt.Errorf("%d bytes are past the limit of %d (16 MiB) in a rule set", size, MaxBytes)
	}
	var problems source.Problems
	// Some file systems ignore letter case, and would keep only one of two files.
	taken := map[string]bool{}
	for _, file := range files {
		name := file.GetName()
		if !isPlainPath(name) || !IsFile(name) {
			problems.Addf(source.Position{}, "%.300q is no name of a file in a rule set: use a relative path with slashes "+
				"and no hidden part, of up to %d bytes, that ends in .csv or model.conf", name, maxFileNameBytes)
		} else if taken[strings.ToLower(name)] {
			problems.Addf(source.Position{File: name}, "another file has this name, in some letter case")
		}
		taken[strings.ToLower(name)] = true
	}
	if len(problems) > 0 {
		return problems.Err()
	}
	for _, file := range files {
		for folder := path.Dir(file.GetName()); folder != "."; folder = path.Dir(folder) {
			if taken[strings.ToLower(folder)] {
				problems.Addf(source.Position{File: file.GetName()}, "its folder has the name of another file")
			}
		}
	}
	return problems.Err()
}

func isPlainPath(name string) bool {
	return len(name) <= maxFileNameBytes && fs.ValidPath(name) && !strings.Contains(name, `\`) &&
		!strings.ContainsFunc(name, unicode.IsControl) && !slices.ContainsFunc(strings.Split(name, "/"), source.IsHidden)
}

// Parse checks and compiles one version. The options cannot change its mode.
func Parse(rules *posternv1.RuleFiles, options ...casbin.Option) (*casbin.Policy, error) {
	if err := Check(rules); err != nil {
		return nil, err
	}
	mode, err := casbin.ParseMode(rules.GetMode())
	if err != nil {
		return nil, err
	}
	files := Files(rules)
	policy, err := casbin.Parse(files, append(slices.Clip(options), casbin.WithMode(mode))...)
	if err != nil {
		return nil, err
	}
	needsRules := custom.Of(policy) == nil || custom.Of(policy).Model.ReadsRules()
	if needsRules && !slices.ContainsFunc(files, func(file source.File) bool { return isCSV(file.Name) }) {
		return nil, source.Errorf(source.Position{}, "the rule set holds no .csv file")
	}
	return policy, nil
}

// Rules is one version of a set, compiled. It is immutable.
type Rules struct {
	Version *posternv1.RuleSetVersion
	Files   *posternv1.RuleFiles
	// Policy is nil, and so denies everything, if Err says why the files are refused.
	Policy *casbin.Policy
	Err    error
}
