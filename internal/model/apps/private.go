package apps

import (
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func withPrivateTypes(kind *catalog.Kind) *catalog.Kind {
	kind.CheckAmong = checkPrivateTypes
	return kind
}

// checkPrivateTypes checks both ends, as a write may hold either. It names no other application, which the writer may not read.
func checkPrivateTypes(objects catalog.Catalog, message proto.Message, result *catalog.CheckResult) {
	checkUse := func(field, tenant, application, resourceType string) {
		keeper, _ := catalog.Provider(objects, privateTypeNoun, Key(tenant, resourceType)).(*posternv1.Apps_Application)
		if keeper != nil && keeper.GetName() != application {
			result.Failf(field, "the resource type %.100q is private to another application: use a type of your own", resourceType)
		}
	}
	switch object := message.(type) {
	case *posternv1.Apps_Resource:
		checkUse("type", object.GetTenant(), object.GetApplication(), object.GetType())
	case *posternv1.Apps_Application:
		for i, name := range object.GetOpenTypes() {
			checkUse(model.Element("open_types", i), object.GetTenant(), object.GetName(), name)
		}
		for i, name := range object.GetPrivateTypes() {
			if isUsedElsewhere(objects, object, name) {
				result.Failf(model.Element("private_types", i), "another application has the type %.100q open, or has a resource of it: change that first", name)
			}
		}
	}
}

func isUsedElsewhere(objects catalog.Catalog, keeper *posternv1.Apps_Application, resourceType string) bool {
	for id := range objects.Dependents(catalog.Symbol{Noun: resourceTypeNoun, Name: Key(keeper.GetTenant(), resourceType)}) {
		switch stored, _ := objects.Get(id); user := stored.(type) {
		case *posternv1.Apps_Resource:
			if user.GetApplication() != keeper.GetName() {
				return true
			}
		case *posternv1.Apps_Application:
			if user.GetName() != keeper.GetName() && slices.Contains(user.GetOpenTypes(), resourceType) {
				return true
			}
		}
	}
	return false
}
