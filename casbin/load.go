package casbin

import (
	_ "embed"
	"io/fs"
	"slices"
	"sync"

	"github.com/postern-authz/postern/internal/lib/source"
)

type (
	// File is a policy file as it was saved: a Name, for messages and decisions, and its Data.
	File = source.File
	// Position is a File, Line and Column, the last two counted from 1.
	Position = source.Position
	// Problem is a Message about a [Position].
	Problem = source.Problem
	// LoadError is the refusal of a policy. Its Problems are ordered by position.
	LoadError = source.Error
)

// Load is [Parse] for every *.csv file in a folder and its sub-folders, and for its model.conf,
// leaving out hidden files and lock files. A folder without rules is an error, and another
// file that seems to hold rules or a model is a warning.
func Load(folder fs.FS, options ...Option) (*Policy, error) {
	files, err := source.ReadFolder(folder, isRead, newConfig(options).maxFileBytes)
	if err != nil {
		return nil, err
	}
	return parseFolder(folder, files, options)
}

func isCSV(name string) bool { return source.HasExtension(name, ".csv") }

func isRead(name string) bool { return isCSV(name) || source.IsModel(name) }

func parseFolder(folder fs.FS, files []File, options []Option) (*Policy, error) {
	unread, _ := source.Unread(folder, isRead)
	if newConfig(options).model == nil {
		unread = append(unread, source.UnreadModels(folder, isRead)...)
	}
	policy, err := Parse(files, options...)
	if err != nil {
		return nil, err
	}
	needsRules := policy.custom() == nil || policy.custom().Model.ReadsRules()
	if needsRules && !slices.ContainsFunc(files, func(file File) bool { return isCSV(file.Name) }) {
		unread.Addf(Position{}, "the policy folder holds no .csv file")
		return nil, unread.Err()
	}
	unread = append(unread, policy.warnings...)
	policy.warnings = unread.Sorted()
	return policy, nil
}

// Parse compiles files into one policy, and keeps no reference to their content.
// A file named model.conf is the Casbin model of the others, as in [WithModelFile].
//
// If anything is wrong there is no policy, since the unreadable line could be a
// deny: the error is a [*LoadError] with every problem, up to a hundred. Files
// without rules give a policy that denies everything, and a warning.
func Parse(files []File, options ...Option) (*Policy, error) {
	p, err := newParser(files, options)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		p.parseFile(file)
	}
	if misfit := p.misfit(files); misfit != nil {
		return nil, misfit
	}
	return p.finish()
}

const noRules = "the policy has no rules, so it denies everything"

// finish makes a policy of all that was read.
func (p *parser) finish() (*Policy, error) {
	if p.custom != nil {
		return p.finishCustom()
	}
	mode := p.resolveMode()
	denyLinks := p.findDenyLinks(mode)
	if err := p.err(); err != nil {
		return nil, err
	}
	p.resolveBareNames(mode)
	p.warnOfDuplicates()
	if len(p.rules) == 0 {
		p.warnAt(Position{}, noRules)
	}
	return compile(mode, p.rules, p.links, denyLinks, p.sortedWarnings()), nil
}

// Builtin returns the policy for when an operator has supplied none: role:admin
// may do everything, role:standard may read policy.* and authorization.*, and
// role:follower may follow any rule set.
func Builtin() *Policy { return builtin() }

//go:embed builtin.csv
var builtinCSV []byte

var builtin = sync.OnceValue(func() *Policy {
	// A test reads the same file, and the nil policy of a failure would deny everything.
	policy, _ := Parse([]File{{Name: "builtin.csv", Data: builtinCSV}})
	return policy
})
