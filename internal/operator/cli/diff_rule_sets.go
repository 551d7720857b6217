package cli

import (
	"cmp"
	"fmt"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

// ruleSetDifference is what changes in the live rules of a set that a folder holds as an object.
type ruleSetDifference struct {
	Name string `json:"name"`
	analysis.Difference
}

// diffRuleSets shows files as in "notes@old/rules.csv".
func (c *diffCommand) diffRuleSets(before, after *snapshot.Snapshot, objects []analysis.ObjectChange) (sets []ruleSetDifference, _ error) {
	for _, object := range objects {
		if object.Kind != guard.RuleSetKind.Name {
			continue
		}
		name := object.Key
		old, _ := guard.RulesOf(before.Policies, name)
		now, _ := guard.RulesOf(after.Policies, name)
		difference, err := diffVersions(old, now, c.MaxSteps)
		if err != nil {
			return nil, fmt.Errorf("the rule set %q: %w", name, err)
		}
		locateChanges(difference.Changes, func(file string) string { return name + "@old/" + file }, func(file string) string { return name + "@new/" + file })
		if !difference.IsEmpty() || difference.ModelChanged || difference.Sample != "" {
			sets = append(sets, ruleSetDifference{name, difference})
		}
	}
	return sets, nil
}

// diffVersions compares two versions of a set. One may be nil, where there is no such set.
func diffVersions(before, after *casbin.Policy, maxSteps int) (analysis.Difference, error) {
	none, err := noRules(cmp.Or(before, after).Mode())
	if err != nil {
		return analysis.Difference{}, err
	}
	difference, err := analysis.DiffRules(cmp.Or(before, none), cmp.Or(after, none), analysis.DiffOptions{MaxSteps: maxSteps})
	difference.Objects = []analysis.ObjectChange{}
	difference.ModelChanged = difference.ModelChanged && before != nil && after != nil
	return difference, err
}

func noRules(mode casbin.Mode) (*casbin.Policy, error) {
	return casbin.Parse([]casbin.File{{Name: "empty.csv"}}, casbin.WithMode(mode))
}
