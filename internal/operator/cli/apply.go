package cli

import (
	"context"
	"fmt"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type applyCommand struct {
	Path string `arg:"" help:"A policy folder, one bundle file, or - for standard input."`
	writeFlags

	Prune            bool    `env:"-" help:"Also delete every object, of any kind, that you may write and the input lacks. Rule sets count only if the input has one."`
	CreateOnly       bool    `env:"-" help:"Refuse to replace an object."`
	ExpectedRevision *uint64 `env:"-" help:"Refuse unless the policy is at exactly this revision." placeholder:"N"`
	etagFlag
}

func (*applyCommand) Help() string {
	return `All of the changes are made, as one revision, or none is. Guard rules (*.csv) are not applied.

Examples:

  export POSTERN_SERVER=http://127.0.0.1:8080 POSTERN_TOKEN=$(postern token mint --role admin)
  postern apply policy --prune --dry-run
  postern apply people.yaml --expected-revision 41
  postern apply - < backup.yaml`
}

func (c *applyCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.policyClient()
	if err != nil {
		return err
	}
	input, err := readInput(terminal, c.Path)
	if err != nil {
		return err
	}
	batch := writeBatch{parts: []*posternv1.ApplyRequest{{
		DryRun: c.DryRun, Prune: c.Prune, CreateOnly: c.CreateOnly, ExpectedRevision: c.ExpectedRevision,
	}}}
	if c.ExpectedETag != "" {
		if len(input.drafts) != 1 {
			return fmt.Errorf("--expected-etag is for one object, but the input has %d", len(input.drafts))
		}
		only := input.drafts[0]
		batch.parts[0].Preconditions = c.preconditions(only.Kind.Name, only.Kind.Check(only.Message).Key)
	}
	for _, draft := range input.drafts {
		batch.put(draft)
	}
	response, err := batch.send(ctx, client, terminal)
	if err != nil {
		return c.refusal(err, input.locators)
	}
	return c.print(terminal, response, input.locators)
}
