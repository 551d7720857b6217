package admin

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// ETag returns a text that changes whenever a stored object does. Two releases
// may encode an object differently, which can fail a precondition but never pass one.
func ETag(object proto.Message) string {
	encoded, _ := proto.MarshalOptions{Deterministic: true}.Marshal(object) // The store has encoded it.
	sum := sha256.Sum256(encoded)
	return hex.EncodeToString(sum[:16])
}

// Read is [Tx.Find] for an operation whose outcome depends on an object's content, and so requires
// Read. The object is nil if there is none. It fails for a caller that the guard is going to refuse.
func (tx *Tx) Read(kind *catalog.Kind, key string) (catalog.ID, proto.Message, error) {
	key, object, found := tx.Find(kind, Read, key)
	id := catalog.ID{Kind: kind.Name, Key: key}
	if !found {
		return id, nil, nil
	}
	tx.NeedOn(kind, Read, object)
	if !tx.Can(kind, Read, object) {
		return id, nil, connect.NewError(connect.CodePermissionDenied, errors.New("permission denied"))
	}
	return id, object, nil
}

// PutEdited is [Tx.Put] for a changed copy of the object that is stored under a key.
func (tx *Tx) PutEdited(kind *catalog.Kind, key string, edited proto.Message) error {
	id := catalog.ID{Kind: kind.Name, Key: key}
	if kind.Check(edited).Key != key {
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%s: an edit cannot change the key; delete the object, and create another", id))
	}
	if ignores := accessByKind[kind].ignores; ignores != nil && ignores(tx, edited) {
		return connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf("%s cannot be edited, as the store keeps it", id))
	}
	if attribute, ok := edited.(*posternv1.Attribute); ok {
		stored, _ := tx.Catalog.Get(id)
		forgetValues(attribute, setOf(dropped(as[*posternv1.Attribute](stored).GetValues(), attribute.GetValues())))
	}
	tx.Put(kind, edited)
	return nil
}

// forgetValues drops what an attribute's other fields hold about values that it no longer has.
func forgetValues(attribute *posternv1.Attribute, removed map[string]bool) {
	attribute.InactiveValues = slices.DeleteFunc(attribute.GetInactiveValues(), func(value string) bool { return removed[value] })
	for value := range removed {
		delete(attribute.GetValueMetadata(), value)
	}
}
