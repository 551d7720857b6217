// Package models lists the policy models. It is the only place that does.
package models

import (
	"fmt"
	"strings"

	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// All lists the models, in the order in which their objects are exported.
var All = []*model.Definition{guard.Definition, abac.Definition, iam.Definition, relations.Definition, apps.Definition}

// Named returns the model of a name, or nil.
func Named(name string) *model.Definition {
	for _, definition := range All {
		if definition.Name == name {
			return definition
		}
	}
	return nil
}

// Kinds lists every kind of object: the directory's, each model's, and then the gateway's.
var Kinds = allKinds()

func allKinds() []*catalog.Kind {
	kinds := []*catalog.Kind{directory.Kind}
	for _, definition := range All {
		kinds = append(kinds, definition.Kinds...)
	}
	return append(kinds, gateway.Kind)
}

// KindNamed returns a kind by its name. The error lists the names.
func KindNamed(name string) (*catalog.Kind, error) {
	names := make([]string, len(Kinds))
	for i, kind := range Kinds {
		if kind.Name == name {
			return kind, nil
		}
		names[i] = kind.Name
	}
	return nil, fmt.Errorf("%.100q is no kind of object; the kinds are %s", name, strings.Join(names, ", "))
}

// CannotListResources is the error for a model that is no [model.ResourceLister].
func CannotListResources(name string) error {
	if name == guard.Name {
		return model.Errorf(model.ErrNotEnumerable, "the guard model cannot list resources, since a service keeps them; ask for its filter")
	}
	return model.Errorf(model.ErrNotEnumerable, "the %.100s model cannot list resources; relations and apps can", name)
}

// CannotListActions is the error for a model that is no [model.ActionLister].
func CannotListActions(name string) error {
	return model.Errorf(model.ErrNotEnumerable, "the %s model cannot list actions, since its rules match them by pattern; relations, apps and abac can", name)
}

// CannotListSubjects is the error for a model that is no [model.SubjectLister].
func CannotListSubjects(name string) error {
	return model.Errorf(model.ErrNotEnumerable, "the %s model cannot list subjects; relations and apps can", name)
}
