package cli

import (
	"context"
	"errors"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type deleteCommand struct {
	Kind string   `arg:"" help:"The kind of the objects."`
	Keys []string `arg:"" help:"Their keys, as 'get KIND' prints them." name:"key" sep:"none"`
	writeFlags
	etagFlag
}

func (*deleteCommand) Help() string {
	return `All of the objects are deleted, or none is. Each must exist, and be used by no object that stays.

Examples:

  postern delete entity user:alice user:bob
  postern delete abac.attribute https://example.com/attr/team --dry-run` + kindsHelp()
}

func (c *deleteCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.policyClient()
	if err != nil {
		return err
	}
	if c.ExpectedETag != "" && len(c.Keys) > 1 {
		return errors.New("--expected-etag is for one object; give one key")
	}
	batch := writeBatch{parts: []*posternv1.ApplyRequest{{DryRun: c.DryRun, Preconditions: c.preconditions(c.Kind, c.Keys[0])}}}
	for _, key := range c.Keys {
		batch.delete(c.Kind, key)
	}
	response, err := batch.send(ctx, client, terminal)
	if err != nil {
		return c.refusal(err, nil)
	}
	return c.print(terminal, response, nil)
}
