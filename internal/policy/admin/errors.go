package admin

import (
	"errors"
	"fmt"
	"strings"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// A gRPC error travels in a header, which proxies and clients limit.
const (
	maxProblemsInText = 5
	maxProblemBytes   = 4 << 10
)

// refusal turns the catalog's refusal of a batch into the client's error.
func refusal(cause error, hidden func(catalog.ID) bool) error {
	code := connect.CodeInvalidArgument
	switch {
	case errors.Is(cause, catalog.ErrInvalid), errors.Is(cause, catalog.ErrDangling):
	case errors.Is(cause, catalog.ErrDuplicate):
		code = connect.CodeAlreadyExists
	case errors.Is(cause, catalog.ErrInUse):
		code = connect.CodeFailedPrecondition
	}
	findings := catalog.FindingsOf(cause)
	for i, finding := range findings {
		for _, other := range finding.Others {
			if hidden(other) {
				findings[i].Message = strings.ReplaceAll(findings[i].Message, other.String(), "an object that you may not read")
			}
		}
	}
	var lines []string
	for _, finding := range findings[:min(len(findings), maxProblemsInText)] {
		lines = append(lines, fmt.Sprintf("%.1000s", finding.Problem()))
	}
	if more := len(findings) - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	err := connect.NewError(code, errors.New(strings.Join(lines, "\n")))
	size := 0
	for _, finding := range findings {
		detail, detailErr := connect.NewErrorDetail(ProblemOf(finding))
		if detailErr != nil {
			continue // It has text that is not UTF-8; the message has it quoted.
		}
		size += len(detail.Bytes())
		if size > maxProblemBytes {
			break
		}
		err.AddDetail(detail)
	}
	return err
}

// ProblemOf returns a finding in the form of the API.
func ProblemOf(finding catalog.Finding) *posternv1.Problem {
	return &posternv1.Problem{
		Object:  &posternv1.ObjectName{Kind: finding.ID.Kind, Key: finding.ID.Key},
		Field:   finding.Field,
		Message: finding.Message,
	}
}
