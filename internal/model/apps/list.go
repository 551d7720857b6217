package apps

import (
	"iter"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/sorted"
)

// Resources yields, in order, the names after the given one of the registered
// resources of a type on which the subject holds an ALLOW for an action. No
// others are allowed, and whether these are is for a decision to say.
func (s *Subject) Resources(resourceType, action, after string) iter.Seq[string] {
	var candidates []sorted.List
	if len(s.routes) > 0 {
		targets := map[node]bool{}
		for r := range s.rules() {
			if !r.denies && r.names(action) {
				maps.Copy(targets, r.targets)
			}
		}
		candidates = s.tenant.resourcesIn(targets, resourceType)
	}
	return sorted.Names(candidates, after)
}

func (t *tenant) resourcesIn(targets map[node]bool, resourceType string) []sorted.List {
	var (
		lists  []sorted.List
		linked []string
	)
	for target := range targets {
		if target.kind != resourceNode {
			lists = append(lists, t.listOf(shelf{target, resourceType}))
		} else if registered, _ := t.resources.Get(target.name); registered.isRegistered() && registered.resourceType == resourceType {
			linked = append(linked, target.name)
		}
	}
	return append(lists, sorted.Of(linked))
}

func (t *tenant) listOf(on shelf) sorted.List {
	names, _ := t.shelves.Get(on)
	return func(after string) (string, bool) {
		name, ok := names.After(shelved(after))
		return string(name), ok
	}
}

// Actions is [Subject.Resources] for the actions on one resource. A policy's "*" stands
// for the actions of the resource's type and of all the policies that cover the resource.
func (s *Subject) Actions(named Resource, after string) iter.Seq[string] {
	var candidates []string
	if target, refusal := s.admit(named); refusal.Code == "" {
		for r := range s.rules() {
			if !r.denies && r.covers(&target) {
				candidates = slices.AppendSeq(candidates, maps.Keys(r.actions))
			}
		}
		if slices.Contains(candidates, anyAction) {
			catalogue, _ := s.tenant.catalogues.Get(target.resourceType)
			candidates = slices.Clone(catalogue)
			for r := range s.tenant.covering(&target) {
				candidates = slices.AppendSeq(candidates, maps.Keys(r.actions))
			}
		}
	}
	return sorted.Names([]sorted.List{sorted.Of(candidates)}, after)
}

// Assignees yields, in order, the principals after the given one that are of a
// type and hold an ALLOW for what the question asks. No others are allowed, and
// whether these are is for a decision to say, which needs their claims.
func (p *Policy) Assignees(tenantName, subjectType string, question Question, after string) iter.Seq[string] {
	var candidates []sorted.List
	if t, ok := p.tenants.Get(tenantName); ok {
		if target, missing := t.find(question.Resource); missing == "" {
			for _, held := range t.granting(question.Action, &target) {
				candidates = append(candidates, t.listOf(shelf{held, subjectType}))
			}
		}
	}
	return sorted.Names(candidates, after)
}

// granting returns the policies, roles and groups that give an ALLOW for the
// action on the resource, or else allSubjects.
func (t *tenant) granting(action string, target *resource) []node {
	reached := map[node]bool{}
	for r := range t.covering(target) {
		switch {
		case r.denies || !r.names(action):
		case r.everyone:
			return []node{allSubjects}
		default:
			reached[r.node] = true
		}
	}
	nodes := slices.Collect(maps.Keys(reached))
	for i := 0; i < len(nodes); i++ {
		for holder := range t.heldBy.Group(nodes[i]) {
			if !reached[holder] {
				reached[holder] = true
				nodes = append(nodes, holder)
			}
		}
	}
	return nodes
}

// Concerns reports whether an object belongs in a list for the application with
// a key: a resource in it, a policy that covers some of it, or a role or subject
// that is associated with it.
func (p *Policy) Concerns(applicationKey string, message proto.Message) bool {
	tenantName, application := SplitKey(applicationKey)
	t, ok := p.tenants.Get(tenantName)
	if owner, _ := tenantOf(message); !ok || owner != tenantName {
		return false
	}
	switch object := message.(type) {
	case *posternv1.Apps_Resource:
		return object.GetApplication() == application
	case *posternv1.Apps_Policy:
		return object.GetTenantWide() || slices.Contains(object.GetApplications(), application) ||
			slices.ContainsFunc(object.GetResources(), func(name string) bool {
				linked, _ := t.resources.Get(name)
				return linked.isRegistered() && linked.application.name == application
			})
	case interface{ GetApplications() []string }:
		return slices.Contains(object.GetApplications(), application)
	default:
		return false
	}
}
