package policyservice

import (
	"cmp"
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/edit"
)

const (
	maxEditedFields  = 1000
	maxPreconditions = 1000
)

// applyEdits puts each edited object once, and adds it to those that are given. It stops at the first
// error, which can then depend only on objects that the transaction needs the right to read.
func applyEdits(tx *admin.Tx, edits []*posternv1.Edit, given map[catalog.ID]bool) error {
	var drafts []catalog.Draft
	var keys []string
	edited, changes := map[catalog.ID]proto.Message{}, 0
	for _, next := range edits {
		changes += edit.Len(next)
	}
	for _, next := range edits {
		kind, id, stored, err := read(tx, next.GetObject())
		switch err := cmp.Or(err, limits.Check(changes, maxEditedFields, "changes in the edits of one call")); {
		case err != nil:
			return err
		case given[id]:
			return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%s is both in the bundle and edited; do one or the other", id))
		case stored == nil:
			return notFound(id)
		case edited[id] == nil:
			edited[id] = proto.Clone(stored)
			drafts, keys = append(drafts, catalog.Draft{Kind: kind, Message: edited[id]}), append(keys, id.Key)
		}
		if err := edit.Apply(kind, edited[id], next); err != nil {
			return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%s: %w", id, err))
		}
	}
	for i, draft := range drafts {
		id := catalog.ID{Kind: draft.Kind.Name, Key: keys[i]}
		// A path and a value can nest deeper together than either may alone.
		if err := bundle.CheckKnown(draft.Message); err != nil {
			return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%s: %w", id, err))
		}
		if err := tx.PutEdited(draft.Kind, id.Key, draft.Message); err != nil {
			return err
		}
		given[id] = true
	}
	return nil
}

func checkPreconditions(tx *admin.Tx, preconditions []*posternv1.Precondition) error {
	etags := map[catalog.ID]string{}
	for _, precondition := range preconditions {
		_, id, stored, err := read(tx, precondition.GetObject())
		switch err := cmp.Or(err, limits.Check(len(preconditions), maxPreconditions, "preconditions per call")); {
		case err != nil:
			return err
		case precondition.GetEtag() == "":
			return connect.NewError(connect.CodeInvalidArgument, errors.New("a precondition has no etag; give the one that Get returned"))
		case stored == nil:
			return connect.NewError(connect.CodeAborted, fmt.Errorf("there is no %s any more; nothing was changed", id))
		case etags[id] == "":
			etags[id] = admin.ETag(stored)
		}
		if etags[id] != precondition.GetEtag() {
			return connect.NewError(connect.CodeAborted, fmt.Errorf("%s has changed since it was read; nothing was changed", id))
		}
	}
	return nil
}

// read returns the object that a request names, or nil, and requires the right to read it either way.
func read(tx *admin.Tx, name *posternv1.ObjectName) (*catalog.Kind, catalog.ID, proto.Message, error) {
	kind, err := kindNamed(name.GetKind())
	if err != nil {
		return nil, catalog.ID{}, nil, err
	}
	id, object, err := tx.Read(kind, name.GetKey())
	return kind, id, object, err
}
