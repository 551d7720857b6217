package evaluation

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
)

// searchTarget is the part of a question that a search lists.
type searchTarget string

const (
	subjectSearch  searchTarget = "subject"
	resourceSearch searchTarget = "resource"
	actionSearch   searchTarget = "action"
)

func (s searchTarget) path() string { return "/access/v1/search/" + string(s) }

// strip leaves only the type of the target, so that each result is allowed without further properties.
func (s searchTarget) strip(body object) {
	if s == actionSearch {
		delete(body.GetFields(), "action")
		return
	}
	members := body.GetFields()[string(s)].GetStructValue().GetFields()
	delete(members, "id")
	delete(members, "properties")
}

// search is a request to one of the three search routes.
type search struct {
	*engine.Query

	target searchTarget
	// kind is the type of the subjects or resources to list.
	kind string
	page page
}

type results struct {
	Page    pageReply     `json:"page"`
	Context resultContext `json:"context,omitzero"`
	Results []result      `json:"results"`
}

// resultContext describes what is allowed but cannot be listed by name.
type resultContext struct {
	Everyone       bool     `json:"everyone,omitempty"`
	Excluded       []result `json:"excluded,omitempty"`
	RegisteredOnly bool     `json:"registered_only,omitempty"`
	UnnamedActions bool     `json:"unnamed_actions,omitempty"`
}

type result struct {
	Type string `json:"type,omitempty"`
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
}

func (h handler) searchReader(target searchTarget) reader {
	return func(ctx context.Context, base Base, body object) (translation, error) {
		if !base.searches(target) {
			return nil, connect.NewError(connect.CodeUnimplemented, fmt.Errorf("the %s model cannot list %ss; relations and apps can", base.model, target))
		}
		target.strip(body)
		d := &decoder{limits: h.Limits}
		asked := d.evaluation(body)
		s := &search{Query: &engine.Query{Scope: base.scope()}, target: target}
		s.readSubject(d, base, asked.subject)
		if target == actionSearch {
			asked.action = new(action)
		} else {
			d.requireAction(asked.action)
		}
		s.readResource(d, base, asked.resource)
		if d.fault != nil {
			return nil, d.fault
		}
		s.page = d.page(body, asked.subject.properties)
		s.Question, s.Page = asked.question(ctx), s.page.Page
		s.Question.Fulfillable = d.fulfillable(base, asked.context)
		return s, d.fault
	}
}

func (s *search) readSubject(d *decoder, base Base, subject *reference) {
	if s.target == subjectSearch {
		s.kind = d.requireType("subject", subject)
		return
	}
	d.requireReference("subject", subject)
	if d.fault == nil {
		s.Subject = d.subjectFor(base, subject)
	}
}

func (s *search) readResource(d *decoder, base Base, resource *reference) {
	if s.target == resourceSearch {
		s.kind = d.requireType("resource", resource)
		s.Resource = model.Resource{PolicyScope: s.Scope, Type: s.kind}
		return
	}
	d.requireReference("resource", resource)
	if d.fault == nil {
		s.Resource = d.resourceFor(base, resource)
	}
}

func (s *search) answer(ctx context.Context, from *engine.Engine, writer http.ResponseWriter) error {
	listing, extra, err := s.list(ctx, from)
	if err != nil && !errors.Is(err, model.ErrUnknown) { // In AuthZEN an unknown type just has no results.
		return err
	}
	extra.Excluded = s.resultsOf(listing.Excluded)
	writeJSON(writer, results{Page: s.page.after(listing), Context: extra, Results: append([]result{}, s.resultsOf(listing.Names)...)})
	return nil
}

func (s *search) list(ctx context.Context, from *engine.Engine) (listing engine.Listing, extra resultContext, err error) {
	switch {
	case s.target == resourceSearch:
		listing, err = from.ListResources(ctx, s.Query, true)
		extra.RegisteredOnly = listing.Open
	case s.target == actionSearch:
		listing, err = from.ListActions(ctx, s.Query)
		extra.UnnamedActions = listing.Open
	case !strings.Contains(s.kind, "#"): // A userset is no subject of an evaluation, so it has no results.
		listing, err = from.ListSubjects(ctx, s.Query, s.kind)
		extra.Everyone = listing.Open
	}
	return listing, extra, err
}

func (s *search) resultsOf(names []string) []result {
	var found []result
	for _, name := range names {
		switch {
		case s.target == actionSearch:
			found = append(found, result{Name: name})
		case s.target == resourceSearch && s.Scope.Model == apps.Name:
			found = append(found, result{Type: s.kind, ID: name})
		default:
			found = append(found, result{Type: s.kind, ID: strings.TrimPrefix(name, s.kind+":")})
		}
	}
	return found
}
