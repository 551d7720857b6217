package client

import (
	"cmp"
	"context"
	"errors"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// Filter returns the filter of the rows, of a type of the guard model, that a subject may act on.
// Test rows with [casbin.Filter.Allows], or have the database do so with [casbin.Filter.SQL].
// The rows bring their dimensions, so rows.Dimensions must be empty.
//
// A filter does not follow changes of the rules: ask for one in each request.
// With an error it is nil, which denies every row.
func (c *Client) Filter(ctx context.Context, subject Subject, action string, rows Typed, options ...CallOption) (*casbin.Filter, error) {
	config := newCallConfig(options)
	who, err := encodeSubject(subject)
	if err := cmp.Or(config.err, err); err != nil {
		return nil, invalid(err)
	}
	if len(rows.Dimensions) > 0 {
		return nil, invalid(errors.New("a filter is for all rows of a type, and takes no dimensions"))
	}
	var response *posternv1.GetFilterResponse
	err = c.read(ctx, config.minRevision, func(ctx context.Context, to *server, minRevision uint64) (err error) {
		request := &posternv1.GetFilterRequest{Subject: who, Action: action, Type: rows.Type, RuleSet: rows.RuleSet, MinRevision: minRevision}
		if response, err = to.queries.GetFilter(ctx, request); err != nil {
			return err
		}
		return checkRevision(response.GetRevision(), minRevision)
	})
	if err != nil {
		return nil, err
	}
	filter, err := casbin.FilterOf(conditionsOf(response.GetAllow()), conditionsOf(response.GetDeny()))
	if err != nil {
		return nil, badReply("%w", err)
	}
	return filter, nil
}

func conditionsOf(messages []*posternv1.GetFilterResponse_Condition) []casbin.Condition {
	conditions := make([]casbin.Condition, len(messages))
	for i, message := range messages {
		conditions[i] = message.GetDimensions()
	}
	return conditions
}
