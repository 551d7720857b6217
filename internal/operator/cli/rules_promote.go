package cli

import (
	"context"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type promoteCommand struct {
	ruleSetName
	ruleWriteFlags
}

func (*promoteCommand) Help() string {
	return `It shows who gains and who loses, and leaves the set without a shadow.

Example:

  postern rules status notes && postern rules promote notes`
}

func (c *promoteCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.connect(c.Name)
	if err != nil {
		return err
	}
	live, err := client.pull(ctx, 0, false, 0)
	if err != nil {
		return c.failure(err)
	}
	report := c.newReport(c.Name)
	shadow, err := c.compareStored(ctx, terminal, client, report, live, 0)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	response, err := client.sets.PromoteRuleSet(ctx, &posternv1.PromoteRuleSetRequest{
		Name: c.Name, DryRun: c.DryRun, ExpectedRevision: c.ExpectedRevision,
		ExpectedVersion: new(live.GetVersion().GetNumber()), ExpectedChecksum: shadow.GetChecksum(), ExpectedEtag: live.GetEtag(),
	})
	if err != nil {
		return c.refusal(err, nil)
	}
	return c.finish(terminal, report, response.GetChange(), false)
}
