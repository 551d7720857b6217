package client

import (
	"context"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// AddTuples stores tuples of the relations model, such as "project:web#reader@user:alice": all of
// them, or none. One that is stored already is no error. See [Client.Apply] for what follows a write.
func (c *Client) AddTuples(ctx context.Context, tuples ...string) (revision uint64, err error) {
	response, err := c.Apply(ctx, &posternv1.ApplyRequest{Bundle: &posternv1.Bundle{Relations: &posternv1.Relations{Tuples: tuples}}})
	return response.GetRevision(), err
}

// DeleteTuples deletes tuples: all of them, or none. One that is not stored
// is an error, not_found, so that a misspelt revocation does not pass for done.
func (c *Client) DeleteTuples(ctx context.Context, tuples ...string) (revision uint64, err error) {
	request := new(posternv1.ApplyRequest)
	for _, tuple := range tuples {
		request.Deletes = append(request.Deletes, &posternv1.ObjectName{Kind: "relations.tuple", Key: tuple})
	}
	response, err := c.Apply(ctx, request)
	return response.GetRevision(), err
}

// Apply changes policy objects of any model, atomically. Once it has succeeded, this client gets no
// answer from an older policy, whichever replica it asks. Another needs [WithMinRevision] for that.
//
// A write that may have arrived is not sent again, as it could undo a later one.
// So after unavailable or deadline_exceeded, it may or may not have been made.
func (c *Client) Apply(ctx context.Context, request *posternv1.ApplyRequest) (*posternv1.ApplyResponse, error) {
	var response *posternv1.ApplyResponse
	before := c.written.Load()
	err := c.callOnce(ctx, func(ctx context.Context, to *server) (err error) {
		response, err = to.policy.Apply(ctx, request)
		return err
	})
	if err != nil {
		return nil, err
	}
	if !request.GetDryRun() {
		c.written.update(before, response.GetRevision())
	}
	return response, nil
}
