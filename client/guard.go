package client

import (
	"context"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/lib/remote"
)

// GuardOption lets a guard ask the server about the objects, FRNs, app resources and attribute values that its
// methods name. It asks about each caller under this client's token, and a call is unavailable without an answer.
func (c *Client) GuardOption() guard.Option {
	return guardServer{Option: guard.WithObligations(), client: c}
}

// guardServer is an option that sets nothing. A guard knows it by its methods.
type guardServer struct {
	guard.Option

	client *Client
}

var _ guardhook.Server = guardServer{}

func (s guardServer) Decide(ctx context.Context, caller *identity.Principal, resources []remote.Resource, fulfillable []string) ([]decision.Decision, uint64, error) {
	questions := make([]Question, len(resources))
	for i, resource := range resources {
		questions[i] = Question{Identity(caller), resource.Action, resourceOfRemote(resource)}
	}
	verdicts, revision, err := s.client.decideAll(ctx, questions, callConfig{obligations: fulfillable})
	return verdicts, revision, forGuard(err)
}

// forGuard marks an error that is the question's fault, since a guard does not read Connect's codes.
func forGuard(err error) error {
	if code := connect.CodeOf(err); code == connect.CodeInvalidArgument || code == connect.CodeNotFound {
		return guardhook.InvalidQuestionError{Cause: err}
	}
	return err
}

func resourceOfRemote(resource remote.Resource) Resource {
	switch resource.Model {
	case remote.Relations:
		return Object(resource.Names[0])
	case remote.IAM:
		return FRN(resource.Names[0])
	case remote.Apps:
		return App{Tenant: resource.Tenant, Application: resource.Application, Name: resource.Names[0], Type: resource.Type}
	default:
		return Attributes(resource.Names)
	}
}

func (s guardServer) List(ctx context.Context, caller *identity.Principal, rows remote.Resource, limit int) (ids []string, revision uint64, err error) {
	subject, err := encodeSubject(Identity(caller))
	if err != nil {
		return nil, 0, invalid(err)
	}
	kind := resourceKind{model: rows.Model, tenant: rows.Tenant, name: rows.ListType()}
	config := callConfig{application: rows.Application, registeredOnly: rows.Model == remote.Apps}
	for page, err := range s.client.resourcePages(ctx, subject, rows.Action, kind, config) {
		if err != nil {
			return nil, 0, forGuard(err)
		}
		for _, name := range page.GetResources() {
			if rows.Model == remote.Relations {
				name = strings.TrimPrefix(name, kind.name+":")
			}
			ids = append(ids, name)
		}
		revision = page.GetRevision()
		if len(ids) > limit {
			break
		}
	}
	return ids, revision, nil
}
