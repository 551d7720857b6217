package inspection

import (
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// tenantObject is any object of the apps model but a tenant.
type tenantObject interface {
	proto.Message
	GetTenant() string
}

func (s *suggester) appsTenants() {
	scan(s, apps.TenantKind, func(tenant *posternv1.Apps_Tenant) { s.offer(tenant.GetName()) })
	if readsAll(s.view, apps.TenantKind) {
		return
	}
	// A caller that is confined to an application may not read its tenant, but knows the name.
	for _, kind := range apps.Kinds {
		scan(s, kind, func(object tenantObject) { s.offer(object.GetTenant()) })
	}
}

func (s *suggester) appsSubjects() {
	scanTenant(s, apps.SubjectKind, func(subject *posternv1.Apps_Subject) {
		if !subject.GetDeleted() {
			s.offer(subject.GetId())
		}
	})
}

func (s *suggester) appsResources() {
	scanTenant(s, apps.ResourceKind, func(resource *posternv1.Apps_Resource) { s.offer(resource.GetName()) })
}

func (s *suggester) appsTypes() {
	if chosen := s.appsResource(); chosen != nil {
		s.offer(chosen.GetType())
		return
	}
	scanTenant(s, apps.ResourceTypeKind, func(resourceType *posternv1.Apps_ResourceType) { s.offer(resourceType.GetName()) })
	scanTenant(s, apps.ApplicationKind, func(application *posternv1.Apps_Application) { s.offer(application.GetOpenTypes()...) })
	scanTenant(s, apps.ResourceKind, func(resource *posternv1.Apps_Resource) { s.offer(resource.GetType()) })
}

func (s *suggester) appsActions() {
	chosen := s.appsResource()
	scanTenant(s, apps.ResourceTypeKind, func(resourceType *posternv1.Apps_ResourceType) {
		if chosen == nil || chosen.GetType() == resourceType.GetName() {
			s.offerNames(resourceType.GetActions()...)
		}
	})
	scanTenant(s, apps.PolicyKind, func(policy *posternv1.Apps_Policy) {
		applies := chosen == nil || policy.GetTenantWide() ||
			slices.Contains(policy.GetApplications(), chosen.GetApplication()) || slices.Contains(policy.GetResources(), chosen.GetName())
		if applies && !policy.GetDeleted() {
			s.offerNames(policy.GetActions()...)
		}
	})
}

// appsResource returns the chosen resource, or nil.
func (s *suggester) appsResource() *posternv1.Apps_Resource {
	return lookUp[*posternv1.Apps_Resource](s, apps.ResourceKind, apps.Key(s.tenant, s.resource))
}

// scanTenant is [scan] within the chosen tenant, or all if none is chosen.
func scanTenant[M tenantObject](s *suggester, kind *catalog.Kind, visit func(M)) {
	scan(s, kind, func(object M) {
		if s.tenant == "" || s.tenant == object.GetTenant() {
			visit(object)
		}
	})
}
