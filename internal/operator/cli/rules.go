package cli

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
)

type rulesCommand struct {
	Push     pushCommand     `cmd:"" help:"Lint and test rules, show who gains and who loses, and put them in force."`
	Promote  promoteCommand  `cmd:"" help:"Make a set's shadow its live version."`
	Rollback rollbackCommand `cmd:"" help:"Restore the version before the live one."`
	Pull     pullCommand     `cmd:"" help:"Write a set's files into a folder."`
	History  historyCommand  `cmd:"" help:"Show who changed a set, and when."`
	Status   statusCommand   `cmd:"" help:"Show each set's followers, and the rules that they run."`
}

// ruleSetName is the first argument of a command about one set.
type ruleSetName struct {
	Name string `arg:"" help:"The rule set."`
}

// ruleSetClient calls a server about one rule set, or about all if it has no name.
type ruleSetClient struct {
	*serverFlags

	name      string
	sets      posternv1connect.RuleSetServiceClient
	followers posternv1connect.FollowerServiceClient
}

func (f *serverFlags) ruleSetClient(name string) (*ruleSetClient, error) {
	if err := ruleset.CheckName(name); err != nil {
		return nil, err
	}
	client, err := f.allRuleSetsClient()
	if err != nil {
		return nil, err
	}
	client.name = name
	return client, nil
}

func (f *serverFlags) allRuleSetsClient() (*ruleSetClient, error) {
	httpClient, err := f.client()
	if err != nil {
		return nil, err
	}
	return &ruleSetClient{
		serverFlags: f,
		sets:        posternv1connect.NewRuleSetServiceClient(httpClient, f.Server),
		followers:   posternv1connect.NewFollowerServiceClient(httpClient, f.Server),
	}, nil
}

// pull returns the files of the shadow, of a numbered version, or else of the live one.
func (c *ruleSetClient) pull(ctx context.Context, number uint64, shadow bool, minRevision uint64) (*posternv1.PullRuleSetResponse, error) {
	request := &posternv1.PullRuleSetRequest{Name: c.name, MinRevision: minRevision}
	if shadow {
		request.Which = &posternv1.PullRuleSetRequest_Shadow{Shadow: true}
	} else if number > 0 {
		request.Which = &posternv1.PullRuleSetRequest_Version{Version: number}
	}
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	response, err := c.sets.PullRuleSet(ctx, request)
	if err != nil {
		return nil, err
	}
	if err := checkReply(response.GetFiles()); err != nil {
		return nil, err
	}
	if ruleset.Checksum(response.GetFiles()) != response.GetVersion().GetChecksum() {
		return nil, errors.New("the files that it sent do not have their version's checksum")
	}
	return response, nil
}

func (c *ruleSetClient) history(ctx context.Context) (*posternv1.GetRuleSetHistoryResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return c.sets.GetRuleSetHistory(ctx, &posternv1.GetRuleSetHistoryRequest{Name: c.name})
}

func (c *ruleSetClient) eachFollower(ctx context.Context, withMethods bool, visit func(*posternv1.Follower)) error {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	request := &posternv1.ListFollowersRequest{RuleSet: c.name, WithMethods: withMethods}
	for {
		page, err := c.followers.ListFollowers(ctx, request)
		if err != nil {
			return c.failure(err)
		}
		for _, follower := range page.GetFollowers() {
			visit(follower)
		}
		request.PageToken = page.GetNextPageToken()
		if request.GetPageToken() == "" {
			return nil
		}
	}
}

func isNotFound(err error) bool {
	return connect.CodeOf(err) == connect.CodeNotFound && connect.IsWireError(err)
}

// ruleVersion is one version of a set, compiled.
type ruleVersion struct {
	// policy is nil if err says why this release refuses the files.
	policy *casbin.Policy
	err    error
	// pathOf returns the name by which a file is shown.
	pathOf func(file string) string
}

// compile shows the files of a pulled version as in "notes@3/rules.csv".
func (c *ruleSetClient) compile(pulled *posternv1.PullRuleSetResponse, shadow bool) ruleVersion {
	label := c.label(pulled.GetVersion(), shadow)
	return compileVersion(pulled.GetFiles(), func(file string) string { return label + "/" + file })
}

func (c *ruleSetClient) label(version *posternv1.RuleSetVersion, shadow bool) string {
	switch {
	case shadow:
		return c.name + "@shadow"
	case version.GetNumber() > 0:
		return fmt.Sprint(c.name, "@", version.GetNumber())
	default:
		return c.name
	}
}

func compileVersion(files *posternv1.RuleFiles, pathOf func(string) string, options ...casbin.Option) ruleVersion {
	policy, err := ruleset.Parse(files, options...)
	if refusal, ok := errors.AsType[*source.Error](err); ok {
		for i := range refusal.Problems {
			refusal.Problems[i].File = pathOf(refusal.Problems[i].File)
		}
	}
	return ruleVersion{policy, err, pathOf}
}
