package apps

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/sorted"
)

// unnamed is a name that no policy can hold, since it is a control character.
const unnamed = "\x00"

// ListResources walks the registered resources of a type on which the subject has an ALLOW for the action.
func (e *evaluator) ListResources(question *model.Question, among *model.Resource, registeredOnly bool) (model.Walk, error) {
	if err := cmp.Or(checkQuery(among.Tenant, unnamed, question.Action), e.checkSubject()); err != nil {
		return nil, err
	}
	unregistered := *among
	unregistered.Names = []string{unnamed}
	// A subject that the tenant lacks is allowed no instance, and is not to learn which types are open.
	code := e.Decide(question, &unregistered).Code
	open := code != decision.UnknownResource && code != decision.UnknownSubject
	if open && !registeredOnly {
		return nil, model.Errorf(model.ErrNotEnumerable,
			"%.100q is an open type, whose instances need not be registered; set registered_only to list those that are", among.Type)
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		return sorted.Names(e.in(among.Tenant).resources(among.Application, among.Type, question.Action), after)
	}, open), nil
}

func (s *tenantSubject) resources(application, resourceType, action string) []sorted.List {
	if len(s.routes) == 0 {
		return nil
	}
	targets := map[node]bool{}
	for r := range s.rules() {
		if !r.denies && r.hasAction(action) {
			maps.Copy(targets, r.targets)
		}
	}
	if within := applicationNode.named(application); application != "" {
		// Decisions would drop the other applications' resources, but only one by one.
		if targets[wholeTenant] {
			targets[within] = true
		}
		maps.DeleteFunc(targets, func(target node, _ bool) bool { return target.kind != resourceNode && target != within })
	}
	return s.tenant.resourcesIn(targets, resourceType)
}

func (t *tenant) resourcesIn(targets map[node]bool, resourceType string) []sorted.List {
	var (
		lists  []sorted.List
		linked []string
	)
	for target := range targets {
		if target.kind != resourceNode {
			lists = append(lists, t.listOf(typeIndexKey{target, resourceType}))
		} else if registered, _ := t.resources.Get(target.name); registered.isRegistered() && registered.resourceType == resourceType {
			linked = append(linked, target.name)
		}
	}
	return append(lists, sorted.Of(linked))
}

func (t *tenant) listOf(key typeIndexKey) sorted.List {
	names, _ := t.byType.Get(key)
	return func(after string) (string, bool) {
		name, ok := names.After(sortedName(after))
		return string(name), ok
	}
}

// ListActions walks the actions that the subject has an ALLOW for on a resource.
func (e *evaluator) ListActions(question *model.Question, resource *model.Resource) (model.Walk, error) {
	if err := cmp.Or(checkQuery(resource.Tenant, resource.Name(), unnamed), e.checkSubject()); err != nil {
		return nil, err
	}
	anyOther := *question
	anyOther.Action = unnamed
	open := e.Decide(&anyOther, resource).Allowed
	return model.WalkNames(func(after string) iter.Seq[string] {
		return sorted.Names([]sorted.List{sorted.Of(e.in(resource.Tenant).actions(question, resource))}, after)
	}, open), nil
}

// actions expands a policy's "*" to the actions of the resource's type and of all the policies that cover the resource.
func (s *tenantSubject) actions(question *model.Question, asked *model.Resource) []string {
	target, refusal := s.resolve(question, asked)
	if refusal != nil {
		return nil
	}
	var actions []string
	for r := range s.rules() {
		if !r.denies && r.covers(&target) {
			actions = slices.AppendSeq(actions, maps.Keys(r.actions))
		}
	}
	if slices.Contains(actions, anyAction) {
		declared, _ := s.tenant.actionsByType.Get(target.resourceType)
		actions = slices.Clone(declared)
		for r := range s.tenant.rulesCovering(&target) {
			actions = slices.AppendSeq(actions, maps.Keys(r.actions))
		}
	}
	return actions
}

// ListSubjects walks the principals of a type that have an ALLOW for the action on a resource.
// It is not exact, since conditions read each subject's claims.
func (p *policy) ListSubjects(_ context.Context, question *model.Question, resource *model.Resource, subjectType string) (model.Walk, bool, error) {
	if err := checkQuery(resource.Tenant, resource.Name(), question.Action); err != nil {
		return nil, false, err
	}
	return model.WalkNames(func(after string) iter.Seq[string] {
		return sorted.Names(p.subjects(subjectType, question.Action, resource), after)
	}, false), false, nil
}

func (p *policy) subjects(subjectType, action string, asked *model.Resource) []sorted.List {
	t, ok := p.tenants.Get(asked.Tenant)
	if !ok {
		return nil
	}
	target, found := t.find(asked)
	if !found {
		return nil
	}
	var lists []sorted.List
	for _, assigned := range t.grantingNodes(action, &target) {
		lists = append(lists, t.listOf(typeIndexKey{assigned, subjectType}))
	}
	return lists
}

// grantingNodes returns the policies, roles and groups that give an ALLOW for the
// action on the resource, or else allSubjects.
func (t *tenant) grantingNodes(action string, target *resource) []node {
	reached := map[node]bool{}
	for r := range t.rulesCovering(target) {
		switch {
		case r.denies || !r.hasAction(action):
		case r.everyone:
			return []node{allSubjects}
		default:
			reached[r.node] = true
		}
	}
	nodes := slices.Collect(maps.Keys(reached))
	for i := 0; i < len(nodes); i++ {
		for assignee := range t.assignedTo.Group(nodes[i]) {
			if !reached[assignee] {
				reached[assignee] = true
				nodes = append(nodes, assignee)
			}
		}
	}
	return nodes
}

func (e *evaluator) checkSubject() error {
	if e.subject.Principal == "" {
		return model.Errorf(model.ErrInvalid, "the subject names no principal")
	}
	return nil
}

func checkQuery(tenant, name, action string) error {
	switch {
	case tenant == "":
		return model.Errorf(model.ErrInvalid, "the apps model needs a tenant")
	case name == "":
		return model.Errorf(model.ErrInvalid, "the resource needs a name")
	case !isAction(action) || len(action) > model.MaxNameBytes:
		return model.Errorf(model.ErrInvalid, "the action must be one name, of at most %d bytes and without a star", model.MaxNameBytes)
	default:
		return nil
	}
}

func (p *policy) Concerns(applicationKey string, message proto.Message) bool {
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
