package apps

import (
	"iter"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
)

// Resources yields, in order, the names after the given one of the registered
// resources of the question's type that the subject may act on. The question's
// resource name is ignored.
func (s *Subject) Resources(question Question, after string) iter.Seq[string] {
	var candidates []string
	if len(s.routes) > 0 {
		var targets nodeSet
		for r := range s.rules() {
			if !r.denies && r.names(question.Action) {
				for _, target := range r.targets.list {
					targets.add(target)
				}
			}
		}
		for _, target := range targets.list {
			candidates = s.tenant.appendResources(candidates, target, question.Resource.Type)
		}
	}
	return allowed(candidates, after, question, func(q *Question, name string) bool {
		q.Resource.Name = name
		return s.Decide(q).Allowed
	})
}

func (t *tenant) appendResources(names []string, target node, resourceType string) []string {
	if linked := target.Value(); linked.kind == resourceNode {
		if registered, _ := t.resources.Get(inline(linked.name)); registered.isRegistered() && registered.resourceType == resourceType {
			return append(names, linked.name)
		}
		return names
	}
	for registered := range t.shelves.Group(shelf{target, resourceType}) {
		names = append(names, registered.Value().name)
	}
	return names
}

// Actions yields, in order, the actions after the given one that the subject may
// take on the question's resource. A policy's "*" stands for the actions of the
// resource's type and of all the policies that cover the resource. The
// question's action is ignored.
func (s *Subject) Actions(question Question, after string) iter.Seq[string] {
	var candidates []string
	if target, refusal := s.admit(question.Resource); refusal.Code == "" {
		for r := range s.rules() {
			if !r.denies && r.covers(&target) {
				candidates = append(candidates, r.actions.list...)
			}
		}
		if slices.Contains(candidates, anyAction) {
			catalogue, _ := s.tenant.catalogues.Get(target.resourceType)
			candidates = slices.Clone(catalogue)
			for r := range s.tenant.covering(&target) {
				candidates = append(candidates, r.actions.list...)
			}
		}
	}
	return allowed(candidates, after, question, func(q *Question, action string) bool {
		q.Action = action
		return s.Decide(q).Allowed
	})
}

// Subjects yields, in order, the principals after the given one that are of a
// type and may do what the question asks. It calls resolve for the claims of
// each candidate as it comes to it.
func (p *Policy) Subjects(tenantName, subjectType string, question Question, after string, resolve func(principal string) model.Subject) iter.Seq[string] {
	var candidates []string
	if t, ok := p.tenants.Get(inline(tenantName)); ok {
		if target, missing := t.find(question.Resource); missing == "" {
			candidates = t.assignees(question.Action, &target, subjectType)
		}
	}
	return allowed(candidates, after, question, func(q *Question, principal string) bool {
		return p.Subject(tenantName, resolve(principal)).Decide(q).Allowed
	})
}

// assignees returns the principals of a type that hold an ALLOW for the action on the resource.
func (t *tenant) assignees(action string, target *resource, subjectType string) []string {
	var (
		principals []string
		reached    nodeSet
	)
	for r := range t.covering(target) {
		switch {
		case r.denies || !r.names(action):
		case r.everyone:
			for subject := range t.shelves.Group(shelf{allSubjects, subjectType}) {
				principals = append(principals, subject.Value().name)
			}
			return principals
		default:
			reached.add(r.node)
		}
	}
	for i := 0; i < len(reached.list); i++ { //nolint:intrange // the list grows
		for holder := range t.heldBy.Group(reached.list[i]) {
			if held := holder.Value(); held.kind != subjectNode {
				reached.add(holder)
			} else if ofType, _, _ := strings.Cut(held.name, ":"); ofType == subjectType {
				principals = append(principals, held.name)
			}
		}
	}
	return principals
}

// allowed leaves the last word to a decision, so that a list never holds more than decisions allow.
func allowed(candidates []string, after string, question Question, allows func(*Question, string) bool) iter.Seq[string] {
	candidates = slices.DeleteFunc(candidates, func(candidate string) bool { return candidate <= after })
	slices.Sort(candidates)
	candidates = slices.Compact(candidates)
	question.Explain = false
	return func(yield func(string) bool) {
		for _, candidate := range candidates {
			if allows(&question, candidate) && !yield(candidate) {
				return
			}
		}
	}
}

// Concerns reports whether an object belongs in a list for the application with
// a key: a resource in it, a policy that covers some of it, or a role or subject
// that is associated with it.
func (p *Policy) Concerns(applicationKey string, message proto.Message) bool {
	tenantName, application := SplitKey(applicationKey)
	t, ok := p.tenants.Get(inline(tenantName))
	if owner, _ := tenantOf(message); !ok || owner != tenantName {
		return false
	}
	switch object := message.(type) {
	case *posternv1.Apps_Resource:
		return object.GetApplication() == application
	case *posternv1.Apps_Policy:
		return object.GetTenantWide() || slices.Contains(object.GetApplications(), application) ||
			slices.ContainsFunc(object.GetResources(), func(name string) bool {
				linked, _ := t.resources.Get(inline(name))
				return linked.isRegistered() && linked.application.Value().name == application
			})
	case interface{ GetApplications() []string }:
		return slices.Contains(object.GetApplications(), application)
	default:
		return false
	}
}
