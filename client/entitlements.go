package client

import (
	"cmp"
	"context"
	"fmt"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// Entitlements returns the actions that a subject holds on each attribute value of the abac model, by
// the value's FQN. A value of a hierarchy passes its actions down. A subject that cannot be resolved is an error.
func (c *Client) Entitlements(ctx context.Context, subject Subject, options ...CallOption) (map[string][]string, error) {
	config := newCallConfig(options)
	who, err := encodeSubject(subject)
	if err := cmp.Or(config.err, err); err != nil {
		return nil, invalid(err)
	}
	var response *posternv1.ListEntitlementsResponse
	err = c.read(ctx, config.minRevision, func(ctx context.Context, to *server, minRevision uint64) (err error) {
		if response, err = to.decisions.ListEntitlements(ctx, &posternv1.ListEntitlementsRequest{Subject: who, MinRevision: minRevision}); err != nil {
			return err
		}
		return cmp.Or(refusalOf(response.GetReason()), checkRevision(response.GetRevision(), minRevision))
	})
	if err != nil {
		return nil, err
	}
	held := make(map[string][]string, len(response.GetEntitlements()))
	for _, entitlement := range response.GetEntitlements() {
		held[entitlement.GetValue()] = entitlement.GetActions()
	}
	return held, nil
}

// refusalOf gives a refused subject the error that a list would.
func refusalOf(reason *posternv1.Reason) error {
	if reason == nil {
		return nil
	}
	code := connect.CodeInvalidArgument
	if decision.Code(reason.GetCode()) == decision.Error {
		code = connect.CodeUnavailable
	}
	return connect.NewError(code, fmt.Errorf("the server could not resolve the subject (%s)", reason.GetCode()))
}
