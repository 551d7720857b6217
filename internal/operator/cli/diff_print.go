package cli

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/operator/analysis"
)

func (r diffReport) print(terminal *Terminal) {
	switch {
	case r.Different:
		r.printChanges(terminal)
	case r.Sample != "":
		printRuleChanges(terminal, r.Difference, 0) // It has none, but the model may change.
		terminal.linef("no difference in the sample")
	default:
		terminal.linef("no difference")
	}
	if r.Sample != "" {
		terminal.linef(sampleNotice, r.Sample)
	}
}

// printRuleChanges lists up to limit changes, and returns how many of them all are gains.
func printRuleChanges(terminal *Terminal, r analysis.Difference, limit int) (gains int) {
	if r.ModelChanged {
		terminal.linef("%s the model changes", terminal.colorize(yellow, "~"))
	}
	if r.OldMode != r.NewMode {
		terminal.linef("%s the mode changes from %s to %s", terminal.colorize(yellow, "~"), r.OldMode, r.NewMode)
	}
	for i, change := range r.Changes {
		if change.Gains {
			gains++
		}
		if i >= limit {
			continue
		}
		printChange(terminal, change)
		if r.OwnModel {
			printDecidingLines(terminal, change)
		} else {
			printEditedLines(terminal, change)
		}
		terminal.linef("    example: %s", describeExample(change.Example))
	}
	return gains
}

func (r diffReport) printChanges(terminal *Terminal) {
	gains, changes := printRuleChanges(terminal, r.Difference, len(r.Changes)), len(r.Changes)+len(r.RPCs)
	for _, change := range r.RPCs {
		printMethodChange(terminal, change)
		if change.Gains {
			gains++
		}
	}
	marks := map[string]coloredText{
		analysis.Added: terminal.colorize(green, "+"), analysis.Removed: terminal.colorize(red, "-"), analysis.Changed: terminal.colorize(yellow, "~"),
	}
	for _, object := range r.Objects {
		what := object.Change
		if len(object.Fields) > 0 {
			what += " in " + strings.Join(object.Fields, ", ")
		}
		terminal.linef("%s %s %q is %s (%s)", marks[object.Change], object.Kind, object.Key, what, object.Position)
	}
	for _, test := range r.Tests {
		terminal.linef("%s test %q goes from %s to %s (%s)", marks[analysis.Changed], test.Name, summarize(test.Old), summarize(test.New), test.Position)
	}
	for _, set := range r.RuleSets {
		terminal.linef("in the rule set %s:", terminal.colorize(bold, set.Name))
		gains += printRuleChanges(terminal, set.Difference, len(set.Changes))
		changes += len(set.Changes)
		if set.Sample != "" {
			terminal.linef(sampleNotice, set.Sample)
		}
	}
	terminal.linef("%d gained, %d lost, %s and %s changed", gains, changes-gains, countOf(len(r.Objects), "object"), countOf(len(r.Tests), "test"))
}

func summarize(got answer) string {
	text := got.Decision + " (" + got.Reason + ")"
	if len(got.Obligations) > 0 {
		text += " with " + strings.Join(got.Obligations, ", ")
	}
	return text
}

func markOf(terminal *Terminal, gains bool) (mark coloredText, verb string) {
	if gains {
		return terminal.colorize(green, "+"), "gains"
	}
	return terminal.colorize(red, "-"), "loses"
}

func printChange(terminal *Terminal, change *analysis.Change) {
	mark, verb := markOf(terminal, change.Gains)
	subject := terminal.colorize(bold, change.Subject)
	if change.Method != "" {
		verb += " " + change.Method + ", which is"
	}
	if len(change.Access) > 0 {
		terminal.linef("%s %s %s %s", mark, subject, verb, joinFirst(change.Access, "; ", describeAccess))
	}
	if len(change.With) > 0 {
		terminal.linef("%s %s, together with %s, %s %s, as far as that allows it",
			mark, subject, joinFirst(change.With, " or ", strings.Clone), verb, describeAccess(*change.Denied))
	}
	if len(change.Except) > 0 {
		terminal.linef("    except: %s", joinFirst(change.Except, "; ", describeAccess))
	}
	if len(change.Heirs) > 0 {
		terminal.linef("    and so: %s", joinFirst(change.Heirs, ", ", strings.Clone))
	}
}

func printMethodChange(terminal *Terminal, change analysis.MethodChange) {
	mark, verb := markOf(terminal, change.Gains)
	if change.Partial {
		verb += " some calls of"
	}
	terminal.linef("%s %s %s %s", mark, terminal.colorize(bold, change.Subject), verb, change.Method)
}

func printDecidingLines(terminal *Terminal, change *analysis.Change) {
	allowed, denied := "was", "is"
	if change.Gains {
		allowed, denied = denied, allowed
	}
	if change.Rule.Text != "" {
		terminal.linef("    %s allowed by: %s (%s)", allowed, change.Rule.Text, change.Rule.Position)
	}
	if change.DeniedBy != nil {
		terminal.linef("    %s denied by: %s (%s)", denied, change.DeniedBy.Text, change.DeniedBy.Position)
	}
}

func printEditedLines(terminal *Terminal, change *analysis.Change) {
	cause := "removed"
	if change.Added {
		cause = "added"
	}
	if change.Link != nil {
		terminal.linef("    %s: %s (%s)", cause, change.Link.Text, change.Link.Position)
	}
	if change.Link != nil || change.Method != "" {
		cause = "rule"
	}
	terminal.linef("    %s: %s (%s)", cause, change.Rule.Text, change.Rule.Position)
}

func describeAccess(access analysis.Access) string {
	text := access.Action + " on " + cmp.Or(access.Type, access.Path)
	if access.Dimensions != "*" {
		text += " where " + access.Dimensions
	}
	return text
}

func describeExample(example analysis.Example) string {
	words := []string{strings.Join(example.Subjects, " with "), "asks for", example.Action, "on", cmp.Or(example.Type, example.Path)}
	for _, key := range slices.Sorted(maps.Keys(example.Dimensions)) {
		words = append(words, fmt.Sprintf("%s=%q", key, example.Dimensions[key]))
	}
	for _, name := range slices.Sorted(maps.Keys(example.Claims)) {
		words = append(words, fmt.Sprintf("r.sub.%s=%s", name, example.Claims[name]))
	}
	return strings.Join(words, " ")
}

// joinFirst shows the first few items, and counts the rest.
func joinFirst[T any](items []T, separator string, show func(T) string) string {
	const few = 8
	var texts []string
	for _, item := range items[:min(len(items), few)] {
		texts = append(texts, show(item))
	}
	if len(items) > few {
		texts = append(texts, fmt.Sprintf("%d more (--json lists them)", len(items)-few))
	}
	return strings.Join(texts, separator)
}
