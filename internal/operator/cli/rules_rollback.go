package cli

import (
	"cmp"
	"context"
	"errors"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type rollbackCommand struct {
	ruleSetName
	ruleWriteFlags

	To     *uint64 `env:"-" help:"Restore this version instead." placeholder:"VERSION" xor:"what"`
	Shadow bool    `env:"-" help:"Remove the shadow instead, and leave the live version." xor:"what"`
}

func (*rollbackCommand) Help() string {
	return `The earlier files become a new version. A second rollback goes further back: it does not undo the first.

Examples:

  postern rules rollback notes
  postern rules rollback notes --to 7 --dry-run`
}

func (c *rollbackCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.connect(c.Name)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	if c.Shadow {
		return c.dropShadow(ctx, terminal, client)
	}
	number, err := versionFlag("--to", c.To)
	if err != nil {
		return err
	}
	live, err := client.pull(ctx, 0, false, 0)
	if err != nil {
		return c.failure(err)
	}
	report := c.newReport(c.Name)
	// With no version to restore, the server says why.
	if earlier := cmp.Or(number, live.GetVersion().GetPrevious()); earlier > 0 {
		if _, err := c.compareStored(ctx, terminal, client, report, live, earlier); err != nil {
			return err
		}
	}
	response, err := client.sets.RollbackRuleSet(ctx, &posternv1.RollbackRuleSetRequest{
		Name: c.Name, DryRun: c.DryRun, Version: number,
		ExpectedRevision: c.ExpectedRevision, ExpectedVersion: new(live.GetVersion().GetNumber()), ExpectedEtag: live.GetEtag(),
	})
	if err != nil {
		return c.refusal(err, nil)
	}
	return c.finish(terminal, report, response.GetChange(), false)
}

func (c *rollbackCommand) dropShadow(ctx context.Context, terminal *Terminal, client *ruleSetClient) error {
	if c.DryRun || c.ExpectedRevision != nil {
		return errors.New("removing a shadow changes no answer, and takes neither --dry-run nor --expected-revision")
	}
	response, err := client.sets.DropRuleSetShadow(ctx, &posternv1.DropRuleSetShadowRequest{Name: c.Name})
	if err != nil {
		return c.refusal(err, nil)
	}
	return c.finish(terminal, c.newReport(c.Name), response.GetChange(), true)
}

// versionFlag returns 0 for a flag that was not given.
func versionFlag(flag string, number *uint64) (uint64, error) {
	switch {
	case number == nil:
		return 0, nil
	case *number == 0:
		return 0, errors.New(flag + " is 0, but versions count from 1")
	default:
		return *number, nil
	}
}
