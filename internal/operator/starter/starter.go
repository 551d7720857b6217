// Package starter holds the example policy that `postern serve --dev` serves
// and `postern init` writes.
package starter

import (
	"embed"
	"io/fs"
)

//go:embed policy
var files embed.FS

//go:embed policy/rules.csv
var rules embed.FS

// Question is a GetDecision request, in JSON, that the example policy permits.
const Question = `{
    "entityIdentifier": {"entityChain": {"entities": [{"userName": "alice"}]}},
    "action": {"name": "read"},
    "resource": {"attributeValues": {"fqns": ["https://example.com/attr/team/value/platform"]}},
    "explain": true
  }`

// Folder returns the example policy folder.
func Folder() fs.FS {
	folder, _ := fs.Sub(files, "policy") // It fails only for a malformed name.
	return folder
}

// Rules returns the example folder with its guard rules alone.
func Rules() fs.FS {
	folder, _ := fs.Sub(rules, "policy") // As above.
	return folder
}
