// Package schemas holds the JSON Schemas of bundles and test files, with which
// editors complete and check them, and the server's OpenAPI document. They are
// generated from the protos.
package schemas

import "embed"

// Files holds bundle.schema.json and test.schema.json.
//
//go:embed *.schema.json
var Files embed.FS

// OpenAPI is the document that the server has at /openapi.json.
//
//go:embed openapi.json
var OpenAPI string
