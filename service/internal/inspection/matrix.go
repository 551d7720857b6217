package inspection

import (
	"cmp"
	"context"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

const (
	defaultMatrixRows = 25
	maxRowRoles       = 20
	maxRowCells       = 100
	maxCellEntries    = 20
)

func (h *handler) GetMatrix(ctx context.Context, request *posternv1.GetMatrixRequest) (*posternv1.GetMatrixResponse, error) {
	policy, err := rulesOf(h.Live.Snapshot(), request.GetRuleSet())
	if err != nil {
		return nil, err
	}
	matrix := h.matrices.get(policy, analysis.NewMatrix)
	names, resources := searchPhrase(request.GetSearch()), searchPhrase(request.GetResourceSearch())
	subjects := matrix.Subjects()
	if len(resources) > 0 {
		subjects = matrix.Reaching(resources.matches)
	}
	found := func(yield func(string) bool) {
		for _, subject := range subjects {
			if names.matches(subject) && !yield(subject) {
				return
			}
		}
	}
	page, next, total, err := pageOf(found, cmp.Or(request.GetPageSize(), defaultMatrixRows), request.GetPageToken(),
		"matrix", policy.Digest(), request.GetSearch(), request.GetResourceSearch())
	if err != nil {
		return nil, err
	}
	response := &posternv1.GetMatrixResponse{NextPageToken: next, Total: total, OwnModel: analysis.HasOwnModel(policy), Sample: validUTF8(matrix.Sample())}
	for _, subject := range page {
		// A row with very many rules is slow to compute the first time.
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		row, err := matrix.Row(subject)
		message := rowMessage(row, resources)
		message.TooLarge = err != nil
		response.Rows = append(response.Rows, message)
	}
	return response, nil
}

func rowMessage(row analysis.Row, resources search) *posternv1.GetMatrixResponse_Row {
	message := &posternv1.GetMatrixResponse_Row{Subject: row.Subject, Roles: first(row.Roles, maxRowRoles), TotalRoles: countOf(len(row.Roles))}
	for i := range row.Cells {
		cell := &row.Cells[i]
		resource := cmp.Or(cell.Type, cell.Path)
		if !resources.matches(resource) {
			continue
		}
		message.TotalCells++
		if message.GetTotalCells() <= maxRowCells {
			message.Cells = append(message.Cells, &posternv1.GetMatrixResponse_Cell{
				Resource: resource, Action: cell.Action,
				Allowed: entryMessages(cell.Allowed), TotalAllowed: countOf(len(cell.Allowed)),
				Except: entryMessages(cell.Except), TotalExcept: countOf(len(cell.Except)),
			})
		}
	}
	return message
}

func entryMessages(entries []analysis.Entry) []*posternv1.GetMatrixResponse_Entry {
	var messages []*posternv1.GetMatrixResponse_Entry
	for _, entry := range first(entries, maxCellEntries) {
		messages = append(messages, &posternv1.GetMatrixResponse_Entry{
			Resource: cmp.Or(entry.Type, entry.Path), Action: entry.Action, Dimensions: entry.Dimensions, Source: sourceOf(entry.File, entry.Line),
		})
	}
	return messages
}

func first[T any](items []T, count int) []T { return items[:min(len(items), count)] }
