package cli

import (
	"context"
	"fmt"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type applyCommand struct {
	Path string `arg:"" help:"A policy folder, one bundle file, or - for standard input."`
	writeFlags

	Prune            bool    `env:"-" help:"Also delete every object, of any kind, that you may write and the input lacks."`
	CreateOnly       bool    `env:"-" help:"Refuse to replace an object."`
	ExpectedRevision *uint64 `env:"-" help:"Refuse unless the policy is at exactly this revision." placeholder:"N"`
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
	// To prune with nothing is more often an export that saw nothing than a wish, so it is only tried out.
	clears := c.Prune && len(input.drafts) == 0
	write := newWrite(&posternv1.ApplyRequest{
		DryRun: c.DryRun || clears, Prune: c.Prune, CreateOnly: c.CreateOnly, ExpectedRevision: c.ExpectedRevision,
	})
	for _, draft := range input.drafts {
		write.put(draft)
	}
	response, err := write.send(ctx, client, terminal)
	switch {
	case err != nil:
		return c.refusal(err, input.places)
	case clears && len(response.GetChanges()) > 0:
		return fmt.Errorf("the input holds no objects, so --prune would delete all %d; if that is meant, use `postern delete`", len(response.GetChanges()))
	default:
		return c.print(terminal, response, input.places)
	}
}
