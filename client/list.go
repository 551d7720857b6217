package client

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// pageSize is the most that a server gives.
const pageSize = 1000

// ListObjects lists the objects of a type, such as "project", on which a subject has a relation.
// Each is "type:id".
//
// Like every list it is sorted, and fetched by pages as the loop goes on. An error ends it, and
// means that it is incomplete. An item that changes meanwhile may be in it or not.
func (c *Client) ListObjects(ctx context.Context, subject Subject, relation, objectType string, options ...CallOption) iter.Seq2[string, error] {
	return c.listResources(ctx, subject, relation, resourceKind{model: "relations", name: objectType}, options)
}

// ListAppResources lists the names of a tenant's resources of a type, in the apps model, that a
// subject may act on. An open type needs [WithRegisteredOnly]. It is a list as [Client.ListObjects] is.
func (c *Client) ListAppResources(ctx context.Context, subject Subject, action, tenant, resourceType string, options ...CallOption) iter.Seq2[string, error] {
	return c.listResources(ctx, subject, action, resourceKind{model: "apps", tenant: tenant, name: resourceType}, options)
}

// resourceKind is a type of resource in one model.
type resourceKind struct{ model, tenant, name string }

func (c *Client) listResources(ctx context.Context, subject Subject, action string, kind resourceKind, options []CallOption) iter.Seq2[string, error] {
	config := newCallConfig(options)
	who, err := encodeSubject(subject)
	if err := cmp.Or(config.err, err); err != nil {
		return failedList(invalid(err))
	}
	return namesOf(c.resourcePages(ctx, who, action, kind, config), (*posternv1.ListResourcesResponse).GetResources)
}

func (c *Client) resourcePages(ctx context.Context, who *posternv1.QuerySubject, action string, kind resourceKind, config callConfig) iter.Seq2[*posternv1.ListResourcesResponse, error] {
	return readPages(ctx, c, config, func(ctx context.Context, to *server, token string, minRevision uint64) (*posternv1.ListResourcesResponse, error) {
		return to.queries.ListResources(ctx, &posternv1.ListResourcesRequest{
			Subject: who, Action: action, Model: kind.model, Tenant: kind.tenant, Type: kind.name, RegisteredOnly: config.registeredOnly,
			Application: config.application, Context: config.context, PageSize: pageSize, PageToken: token, MinRevision: minRevision,
		})
	})
}

// ListActions lists what a subject may do to a resource of the relations, apps or abac model. Of the actions
// that an apps policy allows by "*", it has those that the policy names. It is a list as [Client.ListObjects] is.
func (c *Client) ListActions(ctx context.Context, subject Subject, resource Resource, options ...CallOption) iter.Seq2[string, error] {
	config := newCallConfig(options)
	who, subjectErr := encodeSubject(subject)
	what, resourceErr := config.encodeResource(resource)
	if err := cmp.Or(config.err, subjectErr, resourceErr); err != nil {
		return failedList(invalid(err))
	}
	pages := readPages(ctx, c, config, func(ctx context.Context, to *server, token string, minRevision uint64) (*posternv1.ListActionsResponse, error) {
		return to.queries.ListActions(ctx, &posternv1.ListActionsRequest{
			Subject: who, Resource: what, FulfillableObligationFqns: config.obligations,
			Context: config.context, PageSize: pageSize, PageToken: token, MinRevision: minRevision,
		})
	})
	return namesOf(pages, (*posternv1.ListActionsResponse).GetActions)
}

// Subjects says who of one type is allowed.
type Subjects struct {
	// Names are those allowed by name, as "type:id".
	Names []string
	// Everyone of the type is allowed, named or not, but for the Excluded.
	Everyone bool
	Excluded []string
}

// ListSubjects returns the subjects of a type, such as "user", that may act on a resource of the relations
// or apps model. It reads every page first, as [Subjects.Everyone] means nothing without all its exceptions.
func (c *Client) ListSubjects(ctx context.Context, subjectType, action string, resource Resource, options ...CallOption) (Subjects, error) {
	config := newCallConfig(options)
	what, err := config.encodeResource(resource)
	if err := cmp.Or(config.err, err); err != nil {
		return Subjects{}, invalid(err)
	}
	pages := readPages(ctx, c, config, func(ctx context.Context, to *server, token string, minRevision uint64) (*posternv1.ListSubjectsResponse, error) {
		return to.queries.ListSubjects(ctx, &posternv1.ListSubjectsRequest{
			Resource: what, Action: action, SubjectType: subjectType,
			Context: config.context, PageSize: pageSize, PageToken: token, MinRevision: minRevision,
		})
	})
	var all Subjects
	first := true
	for page, err := range pages {
		if err != nil {
			return Subjects{}, err
		}
		if !first && page.GetEveryone() != all.Everyone {
			// Some pages then lack their exceptions.
			return Subjects{}, connect.NewError(connect.CodeAborted, errors.New("a grant to everyone changed while the subjects were listed; ask again"))
		}
		first, all.Everyone = false, page.GetEveryone()
		all.Names, all.Excluded = append(all.Names, page.GetSubjects()...), append(all.Excluded, page.GetExcluded()...)
	}
	return all, nil
}

type page interface {
	GetNextPageToken() string
	GetRevision() uint64
}

// readPages yields each page, or else an error and no more. Each page is a call of its own.
func readPages[Page page](ctx context.Context, c *Client, config callConfig, fetch func(ctx context.Context, to *server, token string, minRevision uint64) (Page, error)) iter.Seq2[Page, error] {
	return func(yield func(Page, error) bool) {
		for token := ""; ; {
			var fetched Page
			err := c.read(ctx, config.minRevision, func(ctx context.Context, to *server, minRevision uint64) (err error) {
				if fetched, err = fetch(ctx, to, token, minRevision); err != nil {
					return err
				}
				if token != "" && fetched.GetNextPageToken() == token {
					return badReply("its page leads to itself")
				}
				return checkRevision(fetched.GetRevision(), minRevision)
			})
			if !yield(fetched, err) || err != nil || fetched.GetNextPageToken() == "" {
				return
			}
			token = fetched.GetNextPageToken()
		}
	}
}

func namesOf[Page page](pages iter.Seq2[Page, error], names func(Page) []string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for page, err := range pages {
			if err != nil {
				yield("", err)
				return
			}
			for _, name := range names(page) {
				if !yield(name, nil) {
					return
				}
			}
		}
	}
}

func failedList(err error) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) { yield("", err) }
}
