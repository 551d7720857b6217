package apps

import (
	"iter"
	"slices"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/model"
)

// Subject is a principal within one tenant, ready for questions. It keeps what
// they have in common, so it is not safe for concurrent use.
type Subject struct {
	who        model.Subject
	tenantName string
	// tenant is nil if there is no such tenant.
	tenant *tenant
	// routes starts with the subject itself, and is empty if the tenant lacks it.
	routes []route
	// held counts the policies that are assigned by any route or to everyone.
	held int

	// What conditions see is worked out when one first asks.
	roles      []string
	attributes *structpb.Struct
}

// route is a way to hold policies. The zero route is that of everyone.
type route struct {
	// group is set for a group and for its roles.
	group, holder *holder
}

// Subject looks a principal up in a tenant. If either is unknown, all its questions are denied.
func (p *Policy) Subject(tenantName string, who model.Subject) *Subject {
	s := &Subject{who: who, tenantName: tenantName}
	var ok bool
	if s.tenant, ok = p.tenants.Get(tenantName); !ok {
		return s
	}
	self, ok := s.tenant.subjects.Get(who.Principal)
	if !ok {
		return s
	}
	s.routes, s.held = []route{{holder: self}}, len(self.policies)+s.tenant.everyone.Len()
	// The walk is breadth first, so that a policy is credited to its shortest route.
	seen := map[node]bool{}
	for i := 0; i < len(s.routes); i++ {
		from := s.routes[i]
		for _, membership := range from.holder.memberships {
			next, live := s.tenant.holders.Get(membership)
			if !live || seen[membership] {
				continue
			}
			seen[membership] = true
			group := from.group
			if next.node.kind == groupNode {
				group = next
			}
			s.routes, s.held = append(s.routes, route{group, next}), s.held+len(next.policies)
		}
	}
	return s
}

// routeTo returns the first route by which the subject holds a rule.
func (s *Subject) routeTo(r *rule) (route, bool) {
	for _, via := range s.routes {
		if via.holder.policies[r.node] {
			return via, true
		}
	}
	return route{}, r.everyone
}

// rules yields the subject's rules, once for each route to them, in the order of the routes.
func (s *Subject) rules() iter.Seq2[*rule, route] {
	return func(yield func(*rule, route) bool) {
		for _, via := range s.routes {
			for policy := range via.holder.policies {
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

func (s *Subject) access(via route) string {
	switch {
	case via.holder == nil:
		return "everyone"
	case via.group != nil:
		return "group"
	case via == s.routes[0]:
		return "direct"
	default:
		return "role"
	}
}

func (s *Subject) roleNames() []string {
	if s.roles == nil {
		s.roles = []string{}
		for _, via := range s.routes {
			if via.holder.node.kind == roleNode {
				s.roles = append(s.roles, via.holder.node.name)
			}
		}
		slices.Sort(s.roles)
	}
	return s.roles
}

// knownAttributes leaves out the directory's claims. They belong to no tenant, and
// whoever writes a tenant's conditions could read them off its decisions.
func (s *Subject) knownAttributes() *structpb.Struct {
	if s.attributes == nil {
		s.attributes = layered(s.routes[0].holder.attributes, s.who.Given)
	}
	return s.attributes
}
