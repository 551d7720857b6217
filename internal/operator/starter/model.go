package starter

import (
	"embed"
	"fmt"
	"io/fs"
	"slices"
	"strings"
)

//go:embed models
var models embed.FS

// ModelKinds names the example folders that have a Casbin model of their own.
var ModelKinds = []string{"acl", "rbac", "domains", "resource-roles", "restful", "deny", "priority", "abac", "argocd"}

// Model returns the example folder of one of [ModelKinds].
func Model(kind string) (fs.FS, error) {
	if !slices.Contains(ModelKinds, kind) {
		return nil, fmt.Errorf("there is no model %q; the kinds are %s", kind, strings.Join(ModelKinds, ", "))
	}
	return fs.Sub(models, "models/"+kind)
}
