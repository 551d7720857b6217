package cli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// coverage holds the rules of the folders under test, and whether each has decided a test.
type coverage struct {
	rules map[ruleID]*coveredRule
}

// ruleID is a guard rule by its line, an alternative of a matcher by its line and text, or an object by its name.
type ruleID struct {
	dir         string
	line        source.Position
	alternative string
	object      catalog.ID
}

type coveredRule struct {
	source.Position

	Rule    string `json:"rule"`
	reached bool
}

type coverageReport struct {
	Rules     int            `json:"rules"`
	Unreached []*coveredRule `json:"unreached"`
}

// add registers the rules of a folder, unless it has them already.
func (c *coverage) add(snapshot *snapshot.Snapshot, dir string) {
	register := func(id ruleID, at source.Position, text string) {
		if c.rules[id] == nil {
			c.rules[id] = &coveredRule{Position: source.Position{File: fileWithin(dir, at.File), Line: at.Line}, Rule: text}
		}
	}
	if c.rules == nil {
		c.rules = map[ruleID]*coveredRule{}
	}
	if snapshot.Guard != casbin.Builtin() {
		for rule := range snapshot.Guard.Rules() {
			at := source.Position{File: rule.File, Line: rule.Line}
			register(ruleID{dir: dir, line: at}, at, rule.String())
		}
	}
	if own := custom.Of(snapshot.Guard); own != nil {
		for _, rule := range own.Rules {
			register(ruleID{dir: dir, line: rule.Position()}, rule.Position(), rule.String())
		}
		at := source.Position{File: own.Model.Position("m").File, Line: own.Model.Position("m").Line}
		for _, alternative := range own.Model.Alternatives {
			if !alternative.ReadsRules() && own.Model.Effect != custom.DenyOverride {
				register(ruleID{dir: dir, line: at, alternative: alternative.String()}, at, alternative.String())
			}
		}
	}
	for _, definition := range models.All {
		for _, kind := range definition.RuleKinds {
			for key := range snapshot.Catalog.All(kind.Name) {
				id := catalog.ID{Kind: kind.Name, Key: key}
				register(ruleID{dir: dir, object: id}, snapshot.Positions.Of(id), id.String())
			}
		}
	}
}

// markReached marks the rules that made a decision.
func (c *coverage) markReached(verdict decision.Decision, dir string) {
	at := source.Position{File: verdict.File, Line: verdict.Line}
	ids := []ruleID{{dir: dir, line: at}, {dir: dir, line: at, alternative: verdict.Rule}, {dir: dir, object: catalog.ID(verdict.Object)}}
	if kind := abac.SubjectMappingKind.Name; verdict.Object.Kind == kind {
		// It may take several mappings to entitle a subject.
		for name := range strings.SplitSeq(verdict.Rule, ", ") {
			ids = append(ids, ruleID{dir: dir, object: catalog.ID{Kind: kind, Key: name}})
		}
	}
	for _, id := range ids {
		if rule := c.rules[id]; rule != nil {
			rule.reached = true
		}
	}
}

func (c *coverage) report() *coverageReport {
	report := &coverageReport{Rules: len(c.rules), Unreached: []*coveredRule{}}
	for _, rule := range c.rules {
		if !rule.reached {
			report.Unreached = append(report.Unreached, rule)
		}
	}
	slices.SortFunc(report.Unreached, func(a, b *coveredRule) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Rule, b.Rule))
	})
	return report
}

func (r *coverageReport) printTo(terminal *Terminal) {
	for _, rule := range r.Unreached {
		terminal.linef("%s: no test reaches %s", rule.Position, rule.Rule)
	}
	terminal.linef("%d of %d rules decided a test", r.Rules-len(r.Unreached), r.Rules)
}
