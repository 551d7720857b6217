package cli

import (
	"errors"
	"fmt"
	"net"
	"strings"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
)

// writeFlags are embedded by the commands that change a store.
type writeFlags struct {
	serverFlags

	DryRun bool `help:"Check everything and print the changes, but make none."`
	jsonFlag
}

type writeReport struct {
	Revision  uint64          `json:"revision"`
	DryRun    bool            `json:"dry_run"`
	Changes   []changeReport  `json:"changes"`
	Unchanged uint64          `json:"unchanged"`
	Warnings  source.Problems `json:"warnings,omitempty"`
}

type changeReport struct {
	Operation string   `json:"operation"`
	Kind      string   `json:"kind"`
	Key       string   `json:"key"`
	Fields    []string `json:"fields,omitempty"`
}

func (f *writeFlags) print(terminal *Terminal, response *posternv1.ApplyResponse, locators locators) error {
	report := writeReport{Revision: response.GetRevision(), DryRun: f.DryRun, Changes: []changeReport{}, Unchanged: response.GetUnchanged()}
	for _, change := range response.GetChanges() {
		report.Changes = append(report.Changes, changeReport{
			Operation: strings.ToLower(strings.TrimPrefix(change.GetOperation().String(), "OPERATION_")),
			Kind:      change.GetObject().GetKind(), Key: change.GetObject().GetKey(), Fields: change.GetFields(),
		})
	}
	for _, warning := range response.GetWarnings() {
		report.Warnings = append(report.Warnings, locators.locate(warning))
	}
	report.Warnings = report.Warnings.Sorted()
	if f.JSON {
		return printJSON(terminal, report)
	}
	terminal.warn(report.Warnings)
	counts := map[string]int{}
	for _, change := range report.Changes {
		counts[change.Operation]++
		if len(change.Fields) == 0 {
			terminal.linef("%s %s %s", change.Operation, change.Kind, change.Key)
		} else {
			terminal.linef("%s %s %s (%s)", change.Operation, change.Kind, change.Key, strings.Join(change.Fields, ", "))
		}
	}
	summary := "%d created, %d updated, %d deleted, %d unchanged; revision %d"
	if f.DryRun {
		summary = "dry run: %d to create, %d to update, %d to delete, %d unchanged; still revision %d"
	}
	terminal.linef(summary, counts["create"], counts["update"], counts["delete"], report.Unchanged, report.Revision)
	return nil
}

// refusal reports a failed write, with each of the server's problems at its position.
func (f *writeFlags) refusal(err error, locators locators) error {
	refusal, ok := errors.AsType[*connect.Error](err)
	if !ok || !connect.IsWireError(err) {
		if network, ok := errors.AsType[*net.OpError](err); !f.DryRun && (!ok || network.Op != "dial") {
			err = fmt.Errorf("%w\nno answer came from Postern, so the write may or may not have been made", err)
		}
		return f.failure(err)
	}
	var problems source.Problems
	for _, detail := range refusal.Details() {
		value, _ := detail.Value() // Details of other types are ignored.
		if problem, ok := value.(*posternv1.Problem); ok {
			problems = append(problems, locators.locate(problem))
		}
	}
	if len(problems) == 0 {
		return f.failure(err)
	}
	outcome := "nothing was changed"
	if total := countProblems(refusal.Message()); total > len(problems) {
		outcome = fmt.Sprintf("these are %d of %d problems; %s", len(problems), total, outcome)
	}
	problems = problems.Sorted()
	problems.AddError(f.failure(fmt.Errorf("%s: %s", refusal.Code(), outcome)))
	return &source.Error{Problems: problems}
}

// countProblems reads a refusal's message, which has a line for each of the first few and then counts the rest.
func countProblems(message string) int {
	lines := strings.Split(message, "\n")
	more := 0
	if _, err := fmt.Sscanf(lines[len(lines)-1], "and %d more", &more); err != nil {
		return len(lines)
	}
	return len(lines) - 1 + more
}
