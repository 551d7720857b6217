package replica

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/store"
)

// encode gives each object as its protobuf encoding.
func encode(changes []catalog.Change) ([]store.Object, error) {
	objects := make([]store.Object, len(changes))
	for i, change := range changes {
		objects[i] = store.Object{Kind: change.Kind.Name, Key: change.Key}
		if change.After == nil {
			continue
		}
		// The buffer is not nil, since a nil value is a deletion.
		value, err := proto.MarshalOptions{Deterministic: true}.MarshalAppend([]byte{}, change.After)
		if err != nil {
			return nil, err
		}
		objects[i].Value = value
	}
	return objects, nil
}

// batch is stored objects, decoded.
type batch struct {
	puts []catalog.Draft
	// keys are those under which the puts were stored.
	keys    []string
	deletes []catalog.ID
}

// add refuses what this release does not know: a field that it ignored could be a deny.
func (b *batch) add(object store.Object) error {
	id := catalog.ID{Kind: object.Kind, Key: object.Key}
	kind, err := models.KindNamed(object.Kind)
	if err != nil {
		return fmt.Errorf("%w: the store holds %s", store.ErrNewer, id)
	}
	if object.Value == nil {
		b.deletes = append(b.deletes, id)
		return nil
	}
	message := kind.New()
	if err := proto.Unmarshal(object.Value, message); err != nil {
		return fmt.Errorf("the stored %s is damaged: %w", id, err)
	}
	if err := bundle.CheckKnown(message); err != nil {
		return fmt.Errorf("%w: in the stored %s, %w", store.ErrNewer, id, err)
	}
	b.puts = append(b.puts, catalog.Draft{Kind: kind, Message: message})
	b.keys = append(b.keys, object.Key)
	return nil
}

// applyTo refuses an object that is not under its own key, as no deletion would ever reach it.
func (b *batch) applyTo(objects catalog.Catalog) (catalog.Result, error) {
	result, err := objects.Apply(b.puts, b.deletes)
	if err != nil {
		return catalog.Result{}, err
	}
	for i, put := range b.puts {
		id := catalog.ID{Kind: put.Kind.Name, Key: b.keys[i]}
		if found, _ := result.Catalog.Get(id); !proto.Equal(found, put.Message) {
			return catalog.Result{}, fmt.Errorf("%s is not stored under its own key", id)
		}
	}
	return result, nil
}
