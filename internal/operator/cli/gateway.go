package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// mountFlag is embedded by every command that follows a folder's routes to their rule sets.
type mountFlag struct {
	Rules []string `help:"A rule set that routes name, from a folder or a CSV file, as for serve. Repeatable." placeholder:"NAME=PATH"`
}

// mount returns a policy with the sets of the flag. Their files have absolute names, as they are not in its folder.
func (f mountFlag) mount(policy *snapshot.Snapshot) (*snapshot.Snapshot, error) {
	paths, err := ruleSetPaths(f.Rules)
	if err != nil || len(paths) == 0 {
		return policy, err
	}
	settings := policy.Settings
	settings.Mounted = map[string]*ruleset.Rules{}
	for _, name := range slices.Sorted(maps.Keys(paths)) {
		folder, err := readPolicy(paths[name], "")
		if err != nil {
			return nil, errorWithin(paths[name], err)
		}
		files := slices.Concat(folder.Models, folder.Rules)
		for i := range files {
			files[i].Name = absolute(pathWithin(paths[name], files[i].Name))
		}
		rules, err := casbin.Parse(files)
		if err != nil {
			return nil, errorWithin(paths[name], err)
		}
		settings.Mounted[name] = &ruleset.Rules{Policy: rules, Version: &posternv1.RuleSetVersion{GuardDigest: rules.Digest()}}
	}
	return policy.WithSettings(settings), nil
}

// ruleSetPaths reads the values of --rules.
func ruleSetPaths(flags []string) (map[string]string, error) {
	paths := map[string]string{}
	for _, flag := range flags {
		name, path, _ := strings.Cut(flag, "=")
		if path == "" {
			return nil, fmt.Errorf("--rules %q is not NAME=PATH, as in notes=./notes/policy", flag)
		}
		if paths[name] != "" {
			return nil, fmt.Errorf("--rules names the rule set %q twice; put its files in one folder", name)
		}
		if err := checkPolicyPath(path); err != nil {
			return nil, err
		}
		paths[name] = path
	}
	return paths, nil
}

// matchOf takes a test that has a URL.
func matchOf(routes gateway.Table, test *posternv1.Test) *gateway.Match {
	request, err := gateway.ParseURL(test.GetAction(), test.GetResource().GetUrl())
	if err != nil {
		return gateway.Refused(err)
	}
	return routes.Match(request)
}

// routedTest returns a test with a URL as the question that its route asks.
func routedTest(test *posternv1.Test, match *gateway.Match) *posternv1.Test {
	asked, resource := match.Resource, new(posternv1.TestResource)
	switch asked.Model {
	case relations.Name:
		resource.Object = asked.Name()
	case iam.Name:
		resource.Frn = asked.Name()
	case abac.Name:
		resource.AttributeValues = asked.Names
	case apps.Name:
		resource.Tenant, resource.Name, resource.Type = asked.Tenant, asked.Name(), asked.Type
	default:
		resource.Type, resource.Dimensions, resource.RuleSet = asked.Type, asked.Dimensions, asked.RuleSet
	}
	return &posternv1.Test{Subject: test.GetSubject(), Roles: test.GetRoles(), Claims: test.GetClaims(), Action: match.Action, Resource: resource}
}

// describeMatch names a request's route and what that asks, or returns "" if it has none.
func describeMatch(match *gateway.Match) string {
	switch {
	case match.Route == nil:
		return ""
	case match.Verdict != nil:
		return match.Route.GetName()
	}
	asked := match.Resource
	words := []string{match.Route.GetName() + ", which asks for", match.Action, "on"}
	if len(asked.Names) == 0 {
		words = append(words, asked.Type)
	}
	words = append(words, asked.Names...)
	for _, key := range slices.Sorted(maps.Keys(asked.Dimensions)) {
		words = append(words, key+"="+asked.Dimensions[key])
	}
	if asked.Tenant != "" {
		words = append(words, "in the tenant", asked.Tenant)
	}
	if asked.RuleSet != "" {
		words = append(words, "in the rule set", asked.RuleSet)
	}
	return strings.Join(words, " ")
}

// routes fetches all of a server's routes, from one revision. A caller who may not read them gets an error.
func (f *serverFlags) routes(ctx context.Context) (gateway.Table, error) {
	client, err := f.policyClient()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	stream, err := client.Export(ctx, &posternv1.ExportRequest{Kinds: []string{gateway.Kind.Name}})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	var drafts []catalog.Draft
	for stream.Receive() {
		err = errors.Join(err, checkReply(stream.Msg()))
		drafts = append(drafts, bundle.Drafts(stream.Msg().GetBundle())...)
	}
	if err := errors.Join(err, stream.Err()); err != nil {
		return nil, err
	}
	result, err := catalog.Empty.Apply(drafts, nil)
	return gateway.Empty.Apply(result.Changes), err
}
