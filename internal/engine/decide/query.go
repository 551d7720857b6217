package decide

import (
	"iter"
	"slices"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/relations"
)

// unnamed is a name that no apps policy can hold, since it is a control character.
const unnamed = "\x00"

// Listing is a page of the answer to a query.
type Listing struct {
	// Names are sorted, and a decision allows each.
	Names []string
	// Open is set if what has no name in the policy is allowed too: every subject of
	// the type, further actions, or perhaps other instances of an open type. Excluded is this page's exceptions among subjects.
	Open     bool
	Excluded []string
	// NextToken is empty on the last page.
	NextToken string
}

// Collection is the resources of one type.
type Collection struct {
	Model, Type string
	// The rest is for the apps model.
	Tenant string
	// RegisteredOnly accepts a list that lacks the other instances of an open type.
	RegisteredOnly bool
}

// Topic has a tenant only in the model that reads it.
func (c Collection) Topic() Topic {
	if c.Model == "apps" {
		return c.app("").Topic()
	}
	return Topic{Model: c.Model}
}

func (c Collection) app(name string) App {
	return App{&posternv1.AppResource{Tenant: c.Tenant, Name: name, Type: c.Type}}
}

// ListResources lists the resources on which the question is allowed.
func (s *Snapshot) ListResources(question *Question, among Collection, page Page) (Listing, error) {
	cursor, err := question.open(page, "resources "+among.Model, among.app(""))
	if err != nil {
		return Listing{}, err
	}
	var (
		candidates func(after string) iter.Seq[string]
		named      func(string) Resource
		open       bool
	)
	switch among.Model {
	case "relations":
		candidates, err = s.objects(question, among)
		named = func(name string) Resource { return Object(name) }
	case "apps":
		candidates, open, err = s.appResources(question, among)
		named = func(name string) Resource { return among.app(name) }
	case "guard":
		err = faultf(ErrNotEnumerable, "the guard model cannot list resources, since a service keeps them; ask for its filter")
	default:
		err = faultf(ErrNotEnumerable, "the %.100s model cannot list resources; relations and apps can", among.Model)
	}
	if err != nil {
		return Listing{}, err
	}
	listing := listAllowed(cursor, s.ahead.resumeNames(cursor, candidates), func(name string) bool { return s.Decide(question, named(name))[0].Allowed })
	listing.Open = open
	return listing, nil
}

func (s *Snapshot) objects(question *Question, among Collection) (func(after string) iter.Seq[string], error) {
	if among.Tenant != "" {
		return nil, faultf(ErrInvalid, "the relations model cannot list by tenant; leave it out")
	}
	checker, err := s.checkerFor(question)
	if err != nil {
		return nil, err
	}
	if !s.Relations.Model().Defines(among.Type, question.Action) {
		return nil, noRelation(among.Type, question.Action)
	}
	return func(after string) iter.Seq[string] {
		objects, _ := checker.Objects(among.Type, question.Action, after) // The model defines it.
		return objects
	}, nil
}

func (s *Snapshot) appResources(question *Question, among Collection) (_ func(after string) iter.Seq[string], open bool, _ error) {
	probe := among.app(unnamed)
	if err := checkApp(probe, question.Action); err != nil {
		return nil, false, err
	}
	subject, err := s.appsSubjectFor(question, among.Tenant)
	if err != nil {
		return nil, false, err
	}
	asked := question.about(probe)
	if open = subject.Decide(&asked).Code != decision.UnknownResource; open && !among.RegisteredOnly {
		return nil, false, faultf(ErrNotEnumerable, "%.100q is an open type, whose instances need not be registered; set registered_only to list those that are", among.Type)
	}
	return func(after string) iter.Seq[string] { return subject.Resources(among.Type, question.Action, after) }, open, nil
}

// ListActions lists the actions for which the question is allowed. Its own is ignored.
func (s *Snapshot) ListActions(question *Question, resource Resource, page Page) (Listing, error) {
	asked := *question
	asked.Action = ""
	cursor, err := asked.open(page, "actions", resource)
	if err != nil {
		return Listing{}, err
	}
	var candidates iter.Seq[string]
	switch resource := resource.(type) {
	case Object:
		candidates, err = s.relationsTo(&asked, resource, cursor.After)
	case App:
		candidates, err = s.appActions(&asked, resource, cursor.After)
	case AttributeValues, Registered:
		candidates, err = s.entitledActions(&asked, cursor.After)
	default:
		err = faultf(ErrNotEnumerable, "the %s model cannot list actions, since its rules match them by pattern; relations, apps and abac can", resource.Topic().Model)
	}
	if err != nil {
		return Listing{}, err
	}
	allows := func(action string) bool {
		asked.Action = action
		return s.Decide(&asked, resource)[0].Allowed
	}
	listing := listAllowed(cursor, candidates, allows)
	_, isApp := resource.(App)
	listing.Open = isApp && allows(unnamed)
	return listing, nil
}

func (s *Snapshot) relationsTo(question *Question, object Object, after string) (iter.Seq[string], error) {
	if err := relations.CheckObject(string(object)); err != nil {
		return nil, faultf(ErrInvalid, "%v", err)
	}
	checker, err := s.checkerFor(question)
	if err != nil {
		return nil, err
	}
	names, err := checker.Relations(string(object), after)
	if err != nil {
		return nil, faultf(ErrUnknown, "the model has no type %.100q", relations.TypeOf(string(object)))
	}
	return names, nil
}

func (s *Snapshot) appActions(question *Question, app App, after string) (iter.Seq[string], error) {
	if err := checkApp(app, unnamed); err != nil {
		return nil, err
	}
	subject, err := s.appsSubjectFor(question, app.GetTenant())
	if err != nil {
		return nil, err
	}
	return subject.Actions(question.about(app).Resource, after), nil
}

// entitledActions yields the actions that the first subject holds on any value.
// A decision allows no others, since a grant has no wildcards.
func (s *Snapshot) entitledActions(question *Question, after string) (iter.Seq[string], error) {
	if err := question.checkChain(); err != nil {
		return nil, err
	}
	entitlements, refusal := s.Entitlements(question.Chain[0], false)
	if refusal.Code != "" {
		return nil, faultOf(refusal)
	}
	var actions []string
	for _, entitlement := range entitlements {
		actions = append(actions, entitlement.Actions...)
	}
	actions = slices.DeleteFunc(actions, func(action string) bool { return action <= after })
	slices.Sort(actions)
	return slices.Values(slices.Compact(actions)), nil
}

// listAllowed leaves the last word to a decision, which also asks the rest of a chain.
func listAllowed(cursor Cursor, candidates iter.Seq[string], allows func(string) bool) Listing {
	names, next := Take(cursor, func(yield func(string) bool) {
		for name := range candidates {
			if allows(name) && !yield(name) {
				return
			}
		}
	}, func(name string) string { return name })
	return Listing{Names: names, NextToken: next}
}

// Conditions returns the guard's filter for an entity as data. See [casbin.Filter.Conditions].
func (s *Snapshot) Conditions(entity *Entity, resourceType, action string) (allows, denies []casbin.Condition, err error) {
	if err := (&Question{Chain: []*Entity{entity}, Action: action}).checkPrincipals(); err != nil {
		return nil, nil, err
	}
	filter := entity.filter(s.Guard, filterKey{resourceType, action})
	if verdict := filter.Decide(nil); verdict.Code == decision.InvalidResource {
		return nil, nil, faultOf(verdict)
	}
	if allows, denies, err = filter.Conditions(); err != nil {
		return nil, nil, faultf(ErrNotEnumerable, "%v", err)
	}
	return allows, denies, nil
}

// about returns the question as the apps model takes it.
func (q *Question) about(app App) apps.Question {
	return apps.Question{
		Action: q.Action, ActionAttributes: q.ActionAttributes, Context: q.Context, Now: q.Now,
		Resource: apps.Resource{Name: app.GetName(), Type: app.GetType(), Attributes: app.GetAttributes()},
	}
}
