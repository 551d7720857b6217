package guard

import (
	"fmt"
	"maps"
	"slices"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model"
)

// RuleSet is a rule set as it is in force. It is immutable.
type RuleSet struct {
	Name string
	Live *ruleset.Rules
	// Shadow is nil if there is none.
	Shadow *ruleset.Rules
	// Mounted is set if the server reads the set from files. Overrides is set
	// if those take the place of an object with the same name.
	Mounted, Overrides bool
}

// RuleSetOf returns the set of a name, or nil.
func RuleSetOf(policies model.Policies, name string) *RuleSet { return from(policies).ruleSet(name) }

// RuleSetNames returns the names of all sets, in order.
func RuleSetNames(policies model.Policies) []string {
	p := from(policies)
	names := slices.AppendSeq(slices.Collect(maps.Keys(p.sets)), maps.Keys(p.mounted))
	slices.Sort(names)
	return slices.Compact(names)
}

// RulesOf returns the live rules of a set, or the server's own for the empty name.
// If the set cannot decide, it returns why instead.
func RulesOf(policies model.Policies, name string) (*casbin.Policy, *model.Refusal) {
	return from(policies).rulesOf(name, false)
}

// CompileSet compiles an object.
func CompileSet(object *posternv1.RuleSet) *RuleSet {
	set := &RuleSet{Name: object.GetName(), Live: Compile(object.GetLive(), object.GetLiveVersion())}
	if object.GetShadow() != nil {
		set.Shadow = Compile(object.GetShadow(), object.GetShadowVersion())
	}
	return set
}

type policy struct {
	rules *casbin.Policy
	// sets holds the objects. It is copied on write, as there are only about as many as services.
	sets    map[string]*RuleSet
	mounted map[string]*ruleset.Rules
}

func from(policies model.Policies) *policy {
	if p, ok := policies[Name].(*policy); ok {
		return p
	}
	return new(policy)
}

func (p *policy) Apply(update model.Update) model.Policy {
	next := &policy{rules: update.Settings.Guard, sets: p.sets, mounted: update.Settings.Mounted}
	copied := false
	for _, change := range update.Changes {
		if change.Kind != RuleSetKind {
			continue
		}
		if !copied {
			next.sets, copied = make(map[string]*RuleSet, len(p.sets)+1), true
			maps.Copy(next.sets, p.sets)
		}
		if object, ok := change.After.(*posternv1.RuleSet); ok {
			next.sets[change.Key] = CompileSet(object)
		} else {
			delete(next.sets, change.Key)
		}
	}
	return next
}

func (p *policy) ruleSet(name string) *RuleSet {
	if rules := p.mounted[name]; rules != nil {
		return &RuleSet{Name: name, Live: rules, Mounted: true, Overrides: p.sets[name] != nil}
	}
	return p.sets[name]
}

func (p *policy) rulesOf(name string, shadow bool) (*casbin.Policy, *model.Refusal) {
	if name == "" {
		return p.rules, nil
	}
	set := p.ruleSet(name)
	if set == nil {
		return nil, &model.Refusal{Code: decision.UnknownResource, Detail: fmt.Sprintf("there is no rule set %.120q", name)}
	}
	rules := set.Live
	if shadow && set.Shadow != nil {
		rules = set.Shadow
	}
	if rules.Err != nil {
		return nil, &model.Refusal{Code: decision.Error, Detail: fmt.Sprintf("the files of the rule set %q are refused: %.1000s", name, rules.Err)}
	}
	return rules.Policy, nil
}
