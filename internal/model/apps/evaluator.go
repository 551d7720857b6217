package apps

import (
	"iter"
	"slices"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/model"
)

// evaluator looks its subject up once in each tenant that it is asked about.
type evaluator struct {
	policy   *policy
	subject  *model.Subject
	byTenant map[string]*tenantSubject
}

func (p *policy) Prepare(subject *model.Subject) model.Evaluator {
	return &evaluator{p, subject, map[string]*tenantSubject{}}
}

func (e *evaluator) in(tenant string) *tenantSubject {
	if e.byTenant[tenant] == nil {
		e.byTenant[tenant] = e.policy.lookUp(tenant, e.subject)
	}
	return e.byTenant[tenant]
}

// tenantSubject is a subject within one tenant, with what its questions have in common.
type tenantSubject struct {
	subject    *model.Subject
	tenantName string
	// tenant is nil if there is no such tenant.
	tenant *tenant
	// routes starts with the subject itself, and is empty if the tenant lacks it.
	routes []route
	// assigned counts the policies that are assigned by any route or to everyone.
	assigned int

	// These are computed when a condition first reads them.
	roles      []string
	attributes *structpb.Struct
}

// route is how policies are assigned to a subject. The zero route is for the policies of everyone.
type route struct {
	// group is set for a group and for its roles.
	group, assignee *assignee
}

// lookUp finds a principal in a tenant. If either is unknown, all its questions are denied.
func (p *policy) lookUp(tenantName string, subject *model.Subject) *tenantSubject {
	s := &tenantSubject{subject: subject, tenantName: tenantName}
	s.tenant, _ = p.tenants.Get(tenantName)
	if s.tenant == nil {
		return s
	}
	self, ok := s.tenant.subjects.Get(subject.Principal)
	if !ok {
		return s
	}
	s.routes, s.assigned = []route{{assignee: self}}, len(self.policies)+s.tenant.everyone.Len()
	// The walk is breadth first, so that a policy is credited to its shortest route.
	seen := map[node]bool{}
	for i := 0; i < len(s.routes); i++ {
		from := s.routes[i]
		for _, membership := range from.assignee.memberships {
			next, live := s.tenant.assignees.Get(membership)
			if !live || seen[membership] {
				continue
			}
			seen[membership] = true
			group := from.group
			if next.node.kind == groupNode {
				group = next
			}
			s.routes = append(s.routes, route{group, next})
			s.assigned += len(next.policies)
		}
	}
	return s
}

// routeTo returns the first route by which a rule is assigned to the subject.
func (s *tenantSubject) routeTo(r *rule) (route, bool) {
	for _, via := range s.routes {
		if via.assignee.policies[r.node] {
			return via, true
		}
	}
	return route{}, r.everyone
}

// rules yields the subject's rules, once for each route to them, in the order of the routes.
func (s *tenantSubject) rules() iter.Seq2[*rule, route] {
	return func(yield func(*rule, route) bool) {
		for _, via := range s.routes {
			for policy := range via.assignee.policies {
				if r, live := s.tenant.rules.Get(policy); live && !yield(r, via) {
					return
				}
			}
		}
		for _, r := range s.tenant.everyone.All() {
			if !yield(r, route{}) {
				return
			}
		}
	}
}

func (s *tenantSubject) access(via route) string {
	switch {
	case via.assignee == nil:
		return "everyone"
	case via.group != nil:
		return "group"
	case via == s.routes[0]:
		return "direct"
	default:
		return "role"
	}
}

func (s *tenantSubject) roleNames() []string {
	if s.roles == nil {
		s.roles = []string{}
		for _, via := range s.routes {
			if via.assignee.node.kind == roleNode {
				s.roles = append(s.roles, via.assignee.node.name)
			}
		}
		slices.Sort(s.roles)
	}
	return s.roles
}

// mergedAttributes leaves out the directory's claims. They belong to no tenant, and the author of a
// tenant's conditions could infer them from its decisions.
func (s *tenantSubject) mergedAttributes() *structpb.Struct {
	if s.attributes == nil {
		s.attributes = mergeObjects(s.routes[0].assignee.attributes, s.subject.Given)
	}
	return s.attributes
}
