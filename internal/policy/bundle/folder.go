package bundle

import (
	"io/fs"

	"github.com/postern-authz/postern/internal/lib/source"
)

// IsPolicyFile reports whether a file holds guard rules, a bundle or a relations model.
func IsPolicyFile(name string) bool {
	return source.HasExtension(name, ".csv", ".yaml", ".yml", ".json", ".fga") && !IsTestFile(name) && !IsStoreFile(name)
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
	// Bundles are the files for [Decode], a relations model included.
	Bundles []source.File
}

// Read returns the policy files of a folder and its sub-folders.
func Read(folder fs.FS, maxFileBytes int64) (Folder, error) {
	files, err := source.ReadFolder(folder, IsPolicyFile, maxFileBytes)
	if err != nil {
		return Folder{}, err
	}
	return Sort(files)
}

// Sort groups a folder's policy files by what they hold. It refuses a folder that
// has none, as that is more likely a failed mount than intended.
func Sort(files []source.File) (Folder, error) {
	if len(files) == 0 {
		return Folder{}, source.Errorf(source.Position{}, "the policy folder holds no policy file (*.csv, *.yaml, *.yml, *.json or *.fga)")
	}
	var content Folder
	for _, file := range files {
		if source.HasExtension(file.Name, ".csv") {
			content.Rules = append(content.Rules, file)
		} else {
			content.Bundles = append(content.Bundles, file)
		}
	}
	return content, nil
}
