package cli

import (
	"errors"
	"fmt"

	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

type matrixCommand struct {
	Dir string `arg:"" help:"Policy folder, or CSV file."`

	descriptorsFlag
	By      string   `default:"auto"  enum:"auto,type,method,route" env:"-" help:"type, method, route, or auto: by method if there are descriptors, or else by route if there are routes."`
	Subject []string `env:"-" help:"Show only this subject, such as role:editor. Repeatable." placeholder:"TYPE:ID" sep:"none"`
	Format  string   `default:"table" enum:"table,markdown,csv" env:"-" help:"table, markdown or csv."`
	folderFlags
	mountFlag
	jsonFlag
}

type matrixReport struct {
	// Sample says why the rows are only a sample. It is empty if they are exact.
	Sample      string         `json:"sample,omitempty"`
	Rows        []analysis.Row `json:"rows"`
	GuardDigest string         `json:"guard_digest"`

	// by is type, method or route.
	by string
}

func (*matrixCommand) Help() string {
	return `Each subject is shown with its inherited roles, role:unknown and its denies taken into account.

Examples:

  postern matrix policy
  postern matrix policy --descriptors image.binpb --format csv > access.csv`
}

func (c *matrixCommand) Run(terminal *Terminal) error {
	if c.JSON && c.Format != "table" {
		return errors.New("give either --json or --format")
	}
	report, err := c.report(terminal)
	if err != nil {
		return err
	}
	for _, row := range report.Rows {
		for _, cell := range row.Cells {
			for _, entries := range [][]analysis.Entry{cell.Allowed, cell.Except} {
				for i := range entries {
					if entries[i].File != "" {
						entries[i].File = fileWithin(c.Dir, entries[i].File)
					}
				}
			}
		}
	}
	table := matrixTable{report.Rows, report.by, report.Sample}
	switch {
	case c.JSON:
		return printJSON(terminal, report)
	case c.Format == "csv":
		return table.printCSV(terminal)
	case c.Format == "markdown":
		table.printMarkdown(terminal)
	default:
		table.printTable(terminal)
	}
	return nil
}

func (c *matrixCommand) report(terminal *Terminal) (report matrixReport, _ error) {
	for _, subject := range c.Subject {
		if err := directory.CheckPrincipal(subject); err != nil {
			return report, errors.New("--subject " + subject + " has no kind; write role:NAME, user:ID or client:ID")
		}
	}
	methods, err := c.methods()
	if err != nil {
		return report, err
	}
	snapshot, err := c.load(terminal, c.Dir)
	if err == nil {
		snapshot, err = c.mount(snapshot)
	}
	if err != nil {
		return report, err
	}
	var matrix interface {
		Subjects() []string
		Row(subject string) (analysis.Row, error)
		Sample() string
	}
	switch isAuto := c.By == "auto"; {
	case c.By == "method", isAuto && len(c.Descriptors) > 0:
		report.by, matrix = "method", analysis.NewMethodMatrix(snapshot.Guard, methods)
	case c.By == "route", isAuto && snapshot.Routes.Len() > 0:
		report.by, matrix = "route", analysis.NewRouteMatrix(snapshot)
	default:
		report.by, matrix = "type", analysis.NewMatrix(snapshot.Guard)
	}
	subjects := c.Subject
	if len(subjects) == 0 {
		subjects = matrix.Subjects()
	}
	for _, subject := range subjects {
		row, err := matrix.Row(subject)
		if err != nil {
			return report, fmt.Errorf("the row of %s is past the limit of %d steps; ask for other subjects with --subject, or for one request with `postern check`",
				subject, analysis.DefaultMaxSteps)
		}
		report.Rows = append(report.Rows, row)
	}
	report.Sample, report.GuardDigest = matrix.Sample(), snapshot.Guard.Digest()
	return report, nil
}
