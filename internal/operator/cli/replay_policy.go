package cli

import (
	"context"
	"errors"
	"os"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
)

// policy returns what to decide by, and the folder in which its files are shown.
func (c *replayCommand) policy(ctx context.Context, terminal *Terminal) (_ *snapshot.Snapshot, dir string, _ error) {
	local, remote := folderOrServer(c.Policy, c.Server)
	if c.RuleSet == "" && c.Server == os.Getenv("POSTERN_SERVER") {
		local = c.Policy != "" // The variable is for other commands.
	}
	switch {
	case local && !c.Shadow:
		policy, _, err := c.loadRuleSet(terminal, c.Policy, c.RuleSet, mountFlag{})
		return policy, c.Policy, err
	case remote && c.RuleSet != "":
		return c.serversRuleSet(ctx)
	default:
		return nil, "", errors.New("give either --policy DIR, or --server URL with --rule-set NAME and perhaps --shadow")
	}
}

func (c *replayCommand) serversRuleSet(ctx context.Context) (_ *snapshot.Snapshot, dir string, _ error) {
	if c.Model != "" && c.Model != os.Getenv("POSTERN_MODEL") {
		return nil, "", errors.New("a server's rule set has its own model; leave out --model, or give --policy")
	}
	client, err := c.ruleSetClient(c.RuleSet)
	if err != nil {
		return nil, "", err
	}
	pulled, err := client.pull(ctx, 0, c.Shadow, 0)
	if err != nil {
		return nil, "", c.failure(err)
	}
	rules := client.compile(pulled, c.Shadow)
	if rules.err != nil {
		return nil, "", rules.err
	}
	return withRuleSet(snapshot.New(model.Settings{}), c.RuleSet, rules.policy), client.label(pulled.GetVersion(), c.Shadow), nil
}
