package cli

import (
	"context"
	"errors"
	"fmt"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/edit"
)

type editCommand struct {
	Kind string `arg:"" help:"The kind of the object."`
	Key  string `arg:"" help:"Its key, as 'get KIND' prints it."`

	Add    []string `env:"-" help:"Append an item to a list that lacks it. Repeatable." placeholder:"FIELD=VALUE" sep:"none"`
	Remove []string `env:"-" help:"Remove an item from a list that has it. Repeatable." placeholder:"FIELD=VALUE" sep:"none"`
	Set    []string `env:"-" help:"Replace a field. Repeatable." placeholder:"FIELD=VALUE" sep:"none"`
	Clear  []string `env:"-" help:"Leave out a field, an entry or a named item. Repeatable." placeholder:"FIELD" sep:"none"`
	etagFlag
	writeFlags
}

func (*editCommand) Help() string {
	return `The server changes the object as it is at that moment, so edits by several people lose nothing.
The order is --clear, --set, --remove, --add. A value is taken as it is where text is expected, and is otherwise YAML.

Examples:

  postern edit iam.group developers --add members=user:bob --remove members=user:eve
  postern edit apps.subject acme/user:bob --set deleted=true
  postern edit entity user:bob --set claims.team=support --clear email` + kindsHelp()
}

func (c *editCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.policyClient()
	if err != nil {
		return err
	}
	change, err := c.parse()
	if err != nil {
		return err
	}
	batch := writeBatch{parts: []*posternv1.ApplyRequest{{
		DryRun: c.DryRun, Edits: []*posternv1.Edit{change}, Preconditions: c.preconditions(c.Kind, c.Key),
	}}}
	response, err := batch.send(ctx, client, terminal)
	if err != nil {
		return c.refusal(err, nil)
	}
	return c.print(terminal, response, nil)
}

func (c *editCommand) parse() (*posternv1.Edit, error) {
	kind, err := models.KindNamed(c.Kind)
	if err != nil {
		return nil, err
	}
	change := &posternv1.Edit{Object: &posternv1.ObjectName{Kind: c.Kind, Key: c.Key}, Clear: c.Clear}
	for _, flag := range []struct {
		name  string
		texts []string
		into  *[]*posternv1.Edit_FieldValue
	}{{"add", c.Add, &change.Add}, {"remove", c.Remove, &change.Remove}, {"set", c.Set, &change.Set}} {
		for _, text := range flag.texts {
			parsed, err := edit.Parse(kind, text, flag.name != "set")
			if err != nil {
				return nil, fmt.Errorf("--%s %.100q: %w", flag.name, text, err)
			}
			*flag.into = append(*flag.into, parsed)
		}
	}
	if edit.Len(change) == 0 {
		return nil, errors.New("give --add, --remove, --set or --clear")
	}
	return change, nil
}
