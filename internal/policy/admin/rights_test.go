package admin_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// rightsFile is a file in testdata: stored objects, and changes to them with the exact rights that each needs.
type rightsFile struct {
	Stored yaml.Node
	Cases  map[string]rightsCase
}

type rightsCase struct {
	// Before adds to or replaces the file's stored objects, and After is what the caller puts. Both are bundles.
	Before, After yaml.Node
	// Delete lists objects as "KIND KEY".
	Delete []string
	// Rules are the caller's, as for [begin].
	Rules []string
	// Needs is as for [wantNeeds].
	Needs string
	// Error is a part of the error, if the change is refused whoever makes it.
	Error string
}

func textOf(t *testing.T, node yaml.Node) string {
	t.Helper()
	text, err := yaml.Marshal(&node)
	must(t, err)
	return string(text)
}

// Each model has a file, which must create and delete each of its kinds, and update any that has more than a key.
func TestRights(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob("testdata/*.yaml")
	must(t, err)
	covered := map[string]bool{}
	for _, path := range paths {
		var file rightsFile
		decoder := yaml.NewDecoder(strings.NewReader(testkit.ReadFile(t, path)))
		decoder.KnownFields(true)
		must(t, decoder.Decode(&file))
		stored := with(t, empty(), textOf(t, file.Stored))
		for name, test := range file.Cases {
			for _, change := range test.run(t, filepath.Base(path)+": "+name, stored) {
				covered[operationOf(change)+" "+change.Kind.Name] = true
			}
		}
	}
	neverUpdated := []string{"iam.permission", "iam.delegation", "relations.tuple", "guard.rule_set_version"}
	for _, kind := range models.Kinds {
		for _, operation := range []string{"create", "update", "delete"} {
			if !covered[operation+" "+kind.Name] && (operation != "update" || !slices.Contains(neverUpdated, kind.Name)) {
				t.Errorf("testdata has no case to %s a %s", operation, kind.Name)
			}
		}
	}
}

func operationOf(change catalog.Change) string {
	switch {
	case change.Before == nil:
		return "create"
	case change.After == nil:
		return "delete"
	default:
		return "update"
	}
}

// run checks the case, and returns the changes that it makes.
func (c rightsCase) run(t *testing.T, name string, stored *snapshot.Snapshot) []catalog.Change {
	t.Helper()
	tx := begin(t, with(t, stored, textOf(t, c.Before)), c.Rules...)
	put(t, tx, textOf(t, c.After))
	for _, object := range c.Delete {
		kindName, key, _ := strings.Cut(object, " ")
		kind, err := models.KindNamed(kindName)
		must(t, err)
		tx.Delete(kind, key)
	}
	// The guard may ask before the result is computed, so computing it must add nothing.
	needs := tx.Needs()
	wantNeeds(t, "before the result of "+name, needs, c.Needs)
	result, err := tx.Result()
	wantNeeds(t, "after the result of "+name, tx.Needs(), c.Needs)
	if (err == nil) != (c.Error == "") || !strings.Contains(fmt.Sprint(err), c.Error) {
		t.Errorf("%s: the error is %v, want %q", name, err, c.Error)
	}
	// A deny on a dimension would not match a resource that lacks it.
	for _, need := range needs {
		for _, known := range admin.Resources() {
			if known.Type == need.ResourceType && len(known.Dimensions) != len(need.Dimensions) {
				t.Errorf("%s: %v lacks one of %v", name, need, known.Dimensions)
			}
		}
	}
	return result.Changes
}
