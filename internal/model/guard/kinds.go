package guard

import (
	"strconv"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// The model's kinds. An earlier version is an object of its own, so that a push writes only one of them.
var (
	RuleSetKind = verified(catalog.NewKind("guard.rule_set",
		func(bundle *posternv1.Bundle) *[]*posternv1.RuleSet { return &section(bundle).RuleSets }, checkRuleSet), verifyRuleSet)
	VersionKind = verified(catalog.NewKind("guard.rule_set_version",
		func(bundle *posternv1.Bundle) *[]*posternv1.ArchivedRuleSet { return &section(bundle).RuleSetVersions }, checkVersion), verifyVersion)
)

const ruleSetNoun = "rule set"

func section(bundle *posternv1.Bundle) *posternv1.Guard {
	if bundle.GetGuard() == nil {
		bundle.Guard = new(posternv1.Guard)
	}
	return bundle.GetGuard()
}

func verified[M proto.Message](kind *catalog.Kind, verify func(before, after M, result *catalog.CheckResult)) *catalog.Kind {
	kind.Verify = func(before, after proto.Message, result *catalog.CheckResult) {
		old, _ := before.(M)
		object, _ := after.(M)
		verify(old, object, result)
	}
	return kind
}

// VersionKey returns the key of an earlier version.
func VersionKey(name string, number uint64) string {
	return name + "/" + strconv.FormatUint(number, 10)
}

func checkRuleSet(set *posternv1.RuleSet, result *catalog.CheckResult) {
	result.Key = set.GetName()
	result.Passes("name", ruleset.CheckName(set.GetName()))
	result.Provide("name", ruleSetNoun, set.GetName())
	if set.GetLive() == nil {
		result.Failf("live", "the set has no live rules; list their files under live")
	}
	checkTime("live_version.time", set.GetLiveVersion(), result)
	checkTime("shadow_version.time", set.GetShadowVersion(), result)
}

func checkTime(field string, version *posternv1.RuleSetVersion, result *catalog.CheckResult) {
	if version.GetTime() != nil && !version.GetTime().IsValid() {
		result.Failf(field, "the time is out of range: leave it out")
	}
}

// verifyRuleSet skips the files that stay as they are, so that a shadow which this release refuses blocks no rollback.
func verifyRuleSet(before, after *posternv1.RuleSet, result *catalog.CheckResult) {
	verifyFiles("live", before.GetLive(), after.GetLive(), result)
	verifyFiles("shadow", before.GetShadow(), after.GetShadow(), result)
}

func verifyFiles(field string, before, after *posternv1.RuleFiles, result *catalog.CheckResult) {
	if after == nil || proto.Equal(before, after) {
		return
	}
	rules := Compile(after, nil)
	var problems source.Problems
	problems.AddError(rules.Err)
	for _, problem := range problems {
		result.Failf(fieldOf(field, after, problem), "%s", problem)
	}
	for _, warning := range rules.Policy.Warnings() {
		result.Warnf(fieldOf(field, after, warning), "%s", warning)
	}
}

// fieldOf returns the field that holds the file which a problem is in.
func fieldOf(field string, files *posternv1.RuleFiles, problem source.Problem) string {
	for i, file := range files.GetFiles() {
		if file.GetName() == problem.File {
			return field + ".files[" + strconv.Itoa(i) + "]"
		}
	}
	return field
}

func checkVersion(archived *posternv1.ArchivedRuleSet, result *catalog.CheckResult) {
	result.Key = VersionKey(archived.GetRuleSet(), archived.GetVersion().GetNumber())
	result.Passes("rule_set", ruleset.CheckName(archived.GetRuleSet()))
	result.Require("rule_set", ruleSetNoun, archived.GetRuleSet())
	if archived.GetVersion().GetNumber() == 0 {
		result.Failf("version.number", "the version has no number")
	}
	checkTime("version.time", archived.GetVersion(), result)
}

func verifyVersion(_, archived *posternv1.ArchivedRuleSet, result *catalog.CheckResult) {
	_, err := Unarchive(archived)
	result.Passes("files", err)
}
