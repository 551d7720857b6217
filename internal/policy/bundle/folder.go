package bundle

import (
	"bytes"
	"io/fs"

	"github.com/postern-authz/postern/internal/lib/source"
)

// IsPolicyFile reports whether a file holds guard rules or their model, a bundle or a relations model.
func IsPolicyFile(name string) bool {
	return source.IsModel(name) || (source.HasExtension(name, ".csv", ".yaml", ".yml", ".json", ".fga") && !IsTestFile(name) && !IsStoreFile(name))
}

// IsTestFile reports whether a file is one for [DecodeTests].
func IsTestFile(name string) bool {
	return source.HasExtension(name, ".test.yaml", ".test.yml", ".test.json")
}

// IsStoreFile reports whether a file is one of OpenFGA's store files, which hold tests.
func IsStoreFile(name string) bool { return source.HasExtension(name, ".fga.yaml", ".fga.yml") }

// Folder is the content of a policy folder, unparsed and in a fixed order.
type Folder struct {
	// Rules are the guard's CSV files.
	Rules []source.File
	// Models are the files named model.conf, which must agree.
	Models []source.File
	// ChosenModel, if the operator named one, takes the place of Models.
	ChosenModel *source.File
	// UnreadModels are about the models with other names, unless one was chosen.
	UnreadModels source.Problems
	// Bundles are the files for [Decode], a relations model included.
	Bundles []source.File
	// Warnings are about files that are not read, or whose encoding is a guess.
	Warnings source.Problems
}

// HasModel reports whether the rules come with a Casbin model.
func (f Folder) HasModel() bool { return f.ChosenModel != nil || len(f.Models) > 0 }

// Read returns the policy files of a folder and its sub-folders.
func Read(folder fs.FS, maxFileBytes int64) (Folder, error) {
	files, err := source.ReadFolder(folder, IsPolicyFile, maxFileBytes)
	if err != nil {
		return Folder{}, err
	}
	return Assemble(folder, files, nil)
}

// Assemble is [Read] for a folder whose policy files have been read, and perhaps a chosen model. If the
// only guard rules are in files that are not read, it refuses the folder: the built-in rules would apply.
func Assemble(folder fs.FS, files []source.File, model *source.File) (Folder, error) {
	var s sorter
	s.ChosenModel, s.UnreadModels = model, source.UnreadModels(folder, isKnownFile)
	s.unreadRules, s.Warnings = Unread(folder)
	return s.sort(files)
}

// Unread is [source.Unread] for a policy folder.
func Unread(folder fs.FS) (rules, others source.Problems) { return source.Unread(folder, isKnownFile) }

func isKnownFile(name string) bool {
	return IsPolicyFile(name) || IsTestFile(name) || IsStoreFile(name)
}

// Sort groups policy files by what they hold, with the entries of Kubernetes manifests in place
// of those. It refuses a folder that has none, as that is more likely a failed mount than intended.
func Sort(files []source.File) (Folder, error) {
	return new(sorter).sort(files)
}

type sorter struct {
	Folder

	problems source.Problems
	// unreadRules are errors if no guard rules are read, and otherwise warnings.
	unreadRules source.Problems
}

func (s *sorter) sort(files []source.File) (Folder, error) {
	for _, file := range files {
		s.add(file)
	}
	if s.ChosenModel != nil {
		s.dropOtherModels()
	}
	if len(s.Rules)+len(s.Bundles)+len(s.problems) == 0 && !s.HasModel() {
		s.problems.Addf(source.Position{}, "the policy folder holds no policy file (*.csv, *.yaml, *.yml, *.json or *.fga)")
		s.problems = append(s.problems, s.Warnings...)
	}
	if len(s.Rules) == 0 {
		s.problems = append(s.problems, s.unreadRules...)
	}
	if err := s.problems.Err(); err != nil {
		return Folder{}, err
	}
	s.Warnings = append(s.Warnings, s.unreadRules...)
	return s.Folder, nil
}

func (s *sorter) dropOtherModels() {
	for _, model := range s.Models {
		if !bytes.Equal(model.Data, s.ChosenModel.Data) {
			s.Warnings.Addf(source.Position{File: model.Name}, "this model is not used, as %s was given in its place", s.ChosenModel.Name)
		}
	}
	s.Models, s.UnreadModels = nil, nil
}

func (s *sorter) add(file source.File) {
	if source.IsModel(file.Name) {
		s.Models = append(s.Models, file)
		return
	}
	if source.HasExtension(file.Name, ".csv") {
		s.Rules = append(s.Rules, file)
		return
	}
	s.Warnings = append(s.Warnings, source.GuessedNames(file)...)
	if !s.addManifests(file) {
		s.Bundles = append(s.Bundles, file)
	}
}
