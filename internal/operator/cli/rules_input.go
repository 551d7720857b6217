package cli

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// ruleInput is a folder, or a CSV file, as the next version of a set.
type ruleInput struct {
	ruleVersion

	path   string
	folder bundle.Folder
	files  *posternv1.RuleFiles
}

// readRuleSet compiles the very files that a server would get, and prints the warnings about the others.
func (f *folderFlags) readRuleSet(terminal *Terminal, path string) (*ruleInput, error) {
	if err := checkPolicyPath(path); err != nil {
		return nil, err
	}
	folder, err := readPolicy(path, f.Model)
	if err != nil {
		return nil, errorWithin(path, err)
	}
	terminal.warn(problemsWithin(path, slices.Concat(folder.Warnings, folder.UnreadModels)))
	files := slices.Concat(folder.Models, folder.Rules)
	if folder.ChosenModel != nil {
		files = append(files, source.File{Name: modelFileName, Data: folder.ChosenModel.Data})
	}
	input := &ruleInput{path: path, folder: folder, files: ruleset.Encode(files, string(f.Mode))}
	input.ruleVersion = compileVersion(input.files, input.pathOfFile, casbin.WithUserClaim(f.UserClaim))
	return input, input.err
}

func (in *ruleInput) pathOfFile(file string) string {
	if file == modelFileName && in.folder.ChosenModel != nil {
		file = in.folder.ChosenModel.Name
	}
	return pathWithin(in.path, file)
}

// leftOut returns the paths of the folder's files that a set cannot hold, tests aside.
func (in *ruleInput) leftOut() ([]string, error) {
	if isRuleFile(in.path) {
		return nil, nil
	}
	entries, err := source.List(os.DirFS(in.path), func(name string) bool { return !ruleset.IsFile(name) && !bundle.IsTestFile(name) })
	var paths []string
	for _, entry := range entries {
		// A ConfigMap's entries are named as if its file were a folder.
		if !slices.ContainsFunc(in.folder.Rules, func(file source.File) bool { return strings.HasPrefix(file.Name, entry.Name+"/") }) {
			paths = append(paths, pathWithin(in.path, entry.Name))
		}
	}
	for _, file := range in.folder.Bundles {
		paths = append(paths, pathWithin(in.path, file.Name))
	}
	slices.Sort(paths)
	return slices.Compact(paths), errorWithin(in.path, err)
}

// runTests runs the tests as `postern test` does, with the folder's objects. A test may also name the set.
func (in *ruleInput) runTests(ctx context.Context, terminal *Terminal, name string, delegable []string) (testReport, error) {
	report := testReport{Tests: []testResult{}}
	tests, _, err := readTests(terminal, in.path, bundle.IsTestFile)
	if err != nil || len(tests) == 0 {
		return report, err
	}
	objects, _, err := snapshot.Compile(bundle.Folder{Bundles: in.folder.Bundles}, snapshot.Options{Delegable: delegable})
	if err != nil {
		return report, errorWithin(in.path, err)
	}
	report.Tests, err = new(testCommand).runTests(ctx, terminal, withRuleSet(objects, name, in.policy), tests, in.path)
	report.count()
	return report, err
}

// loadRuleSet is [folderFlags.load], and also returns the rules of a set, or with no name the folder's own.
// Those stand for the set too, unless the folder holds it as an object, as an export does.
func (f *folderFlags) loadRuleSet(terminal *Terminal, dir, name string, sets mountFlag) (*snapshot.Snapshot, *casbin.Policy, error) {
	policy, err := f.load(terminal, dir)
	if err == nil {
		policy, err = sets.mount(policy)
	}
	if err != nil {
		return nil, nil, err
	}
	if rules, refusal := guard.RulesOf(policy.Policies, name); refusal == nil {
		return policy, rules, nil
	}
	if policy.Guard == casbin.Builtin() {
		return nil, nil, fmt.Errorf("%s holds neither rules nor the rule set %q", dir, name)
	}
	return withRuleSet(policy, name, policy.Guard), policy.Guard, nil
}

// withRuleSet returns a policy in which some rules decide for a set, and for questions that name none.
func withRuleSet(policy *snapshot.Snapshot, name string, rules *casbin.Policy) *snapshot.Snapshot {
	settings := policy.Settings
	settings.Guard = rules
	settings.Mounted = map[string]*ruleset.Rules{name: {Policy: rules, Version: &posternv1.RuleSetVersion{GuardDigest: rules.Digest()}}}
	return policy.WithSettings(settings)
}
