package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// modelFlags is embedded by every command that decides from a policy.
type modelFlags struct {
	Mode      casbin.Mode `help:"Kind of guard rules: v1 (paths), v2 (resources) or mixed. Default: what the rules are." placeholder:"v1|v2|mixed"`
	Model     string      `help:"Casbin model of the guard rules. Default: the model.conf beside them, or else the built-in one." placeholder:"FILE"`
	Delegable []string    `help:"An iam namespace that may be delegated, besides audit and quota. Repeatable." placeholder:"NAMESPACE"`
}

// Validate is called by the parser.
func (f *modelFlags) Validate() (err error) {
	f.Mode, err = casbin.ParseMode(string(f.Mode))
	return err
}

// folderFlags say how to read a policy folder as the server would.
type folderFlags struct {
	modelFlags

	UserClaim string `help:"The server's user claim, which decides a warning about e-mail addresses in rules." placeholder:"NAME"`
}

// load compiles a policy folder or a CSV file with the server's own loader, and prints its warnings.
func (f *folderFlags) load(terminal *Terminal, dir string) (*snapshot.Snapshot, error) {
	if err := checkPolicyPath(dir); err != nil {
		return nil, err
	}
	policy, warnings, err := f.compile(dir)
	terminal.warn(problemsWithin(dir, warnings))
	return policy, errorWithin(dir, err)
}

func (f *folderFlags) compile(dir string) (*snapshot.Snapshot, source.Problems, error) {
	folder, err := readPolicy(dir, f.Model)
	if err != nil {
		return nil, nil, err
	}
	return snapshot.Compile(folder, snapshot.Options{Mode: f.Mode, Delegable: f.Delegable, UserClaim: f.UserClaim})
}

// readPolicy reads a folder, or a CSV file with the model.conf beside it. The path of a model may be empty.
func readPolicy(path, modelPath string) (bundle.Folder, error) {
	folder := os.DirFS(folderOf(path))
	var files []source.File
	if isRuleFile(path) {
		file, err := source.ReadFile(folder, filepath.Base(path), source.DefaultMaxFileBytes)
		if err != nil {
			return bundle.Folder{}, err
		}
		files = append(files, file)
		folder = flatFolder{folder, func(name string) bool { return source.HasExtension(name, ".conf") }}
	}
	found, err := source.ReadFolder(folder, bundle.IsPolicyFile, source.DefaultMaxFileBytes)
	if err != nil {
		return bundle.Folder{}, err
	}
	var model *source.File
	if modelPath != "" {
		file, err := source.ReadPath(absolute(modelPath), source.DefaultMaxFileBytes)
		if err != nil {
			return bundle.Folder{}, err
		}
		model = &file
	}
	return bundle.Assemble(folder, append(files, found...), model)
}

// absolute keeps the name of a file apart from those that are relative to a policy folder.
func absolute(path string) string {
	if full, err := filepath.Abs(path); err == nil && path != "" {
		return full
	}
	return path
}

// pathWithin returns the path of a policy's file from the working directory.
func pathWithin(dir, file string) string {
	if !filepath.IsAbs(file) {
		return filepath.Join(folderOf(dir), filepath.FromSlash(file))
	}
	if relative, err := filepath.Rel(absolute("."), file); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return file
}

// isRuleFile reports whether a policy's path is that of a CSV file, and not of a folder.
func isRuleFile(path string) bool {
	if !source.HasExtension(path, ".csv") {
		return false
	}
	info, err := os.Stat(path)
	return err != nil || !info.IsDir()
}

// folderOf returns the folder to which the file names of a policy are relative.
func folderOf(path string) string {
	if isRuleFile(path) {
		return filepath.Dir(path)
	}
	return path
}

// checkPolicyPath accepts a folder or a CSV file.
func checkPolicyPath(path string) error {
	if isRuleFile(path) {
		return nil
	}
	return checkFolder(path)
}

func checkFolder(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("the policy folder %s does not exist; `postern init %[1]s` writes an example", dir)
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file; name the policy folder that holds it", dir)
	default:
		return nil
	}
}

// problemsWithin makes the file names of a folder's problems relative to the working directory.
func problemsWithin(dir string, problems source.Problems) source.Problems {
	moved := make(source.Problems, len(problems))
	for i, problem := range problems {
		problem.File = pathWithin(dir, problem.File)
		moved[i] = problem
	}
	return moved
}

func errorWithin(dir string, err error) error {
	if refusal, ok := errors.AsType[*source.Error](err); ok {
		return &source.Error{Problems: problemsWithin(dir, refusal.Problems)}
	}
	return err
}

// fileWithin is [pathWithin], but for the built-in rules, which have a name but no file.
func fileWithin(dir, file string) string {
	path := pathWithin(dir, file)
	if file == "builtin.csv" {
		if _, err := os.Stat(path); err != nil {
			return file
		}
	}
	return path
}
