package cli

import (
	"context"
	"errors"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

const listPageSize = 1000

type getCommand struct {
	Kind string  `arg:"" help:"The kind of object."`
	Key  *string `arg:"" help:"The object's key. Without one, the keys of the kind are listed." optional:""`
	serverFlags

	Search      string `env:"-" help:"List only the keys that hold this, in any letter case." placeholder:"TEXT"`
	Application string `env:"-" help:"List only what concerns this application of the apps model." placeholder:"TENANT/NAME"`
	ETag        bool   `env:"-" help:"Print only the object's etag, for --expected-etag." name:"etag"`
	jsonFlag
}

func (*getCommand) Help() string {
	return `An object is printed as a bundle, which can be edited and given to 'apply'.

Examples:

  postern get abac.attribute --search example.com
  postern get apps.role --application acme/billing
  postern get entity user:alice > alice.yaml` + kindsHelp()
}

func (c *getCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.policyClient()
	switch {
	case err != nil:
		return err
	case c.Key == nil && c.ETag:
		return errors.New("--etag needs a key")
	case c.Key == nil:
		return c.list(ctx, terminal, client)
	case c.Search != "":
		return errors.New("give either a key or --search")
	case c.Application != "":
		return errors.New("give either a key or --application")
	default:
		return c.get(ctx, terminal, client)
	}
}

func (c *getCommand) get(ctx context.Context, terminal *Terminal, client posternv1connect.PolicyServiceClient) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	response, err := client.Get(ctx, &posternv1.GetRequest{Object: &posternv1.ObjectName{Kind: c.Kind, Key: *c.Key}})
	if err != nil {
		return c.failure(err)
	}
	switch {
	case c.ETag && c.JSON:
		return printJSON(terminal, response.GetEtag())
	case c.ETag:
		terminal.linef("%s", response.GetEtag())
		return nil
	}
	encode := yamlproto.Encode
	if c.JSON {
		encode = yamlproto.EncodeJSON
	}
	return writeBundle(terminal.Out, encode, response.GetBundle())
}

// list prints nothing until it has every page, so that a partial list is never mistaken for a complete one.
func (c *getCommand) list(ctx context.Context, terminal *Terminal, client posternv1connect.PolicyServiceClient) error {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	keys := []string{}
	request := &posternv1.ListRequest{Kind: c.Kind, Search: c.Search, Application: c.Application, PageSize: listPageSize}
	for {
		page, err := client.List(ctx, request)
		if err != nil {
			return c.failure(err)
		}
		keys = append(keys, page.GetKeys()...)
		if page.GetNextPageToken() == "" {
			break
		}
		// The next page may come from another replica.
		request.PageToken, request.MinRevision = page.GetNextPageToken(), page.GetRevision()
	}
	if c.JSON {
		return printJSON(terminal, keys)
	}
	for _, key := range keys {
		terminal.linef("%s", key)
	}
	return nil
}
