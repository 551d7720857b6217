// Package edit changes single fields of policy objects, of any kind.
package edit

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Len returns the number of changes in an edit.
func Len(edit *posternv1.Edit) int {
	return len(edit.GetClear()) + len(edit.GetSet()) + len(edit.GetRemove()) + len(edit.GetAdd())
}

// Apply makes an edit's changes to an object, in place. After an error the object must be discarded.
func Apply(kind *catalog.Kind, object proto.Message, edit *posternv1.Edit) error {
	if Len(edit) == 0 {
		return errors.New("the edit has nothing to add, remove, set or clear")
	}
	e := editor{kind, object.ProtoReflect()}
	for _, path := range edit.GetClear() {
		if err := e.clear(path); err != nil {
			return fmt.Errorf("clear %.200q: %w", path, err)
		}
	}
	for _, change := range edit.GetSet() {
		if err := e.set(change.GetField(), change.GetValue()); err != nil {
			return fmt.Errorf("set %.200q: %w", change.GetField(), err)
		}
	}
	for _, group := range groupByPath(edit.GetRemove()) {
		if err := e.remove(group); err != nil {
			return fmt.Errorf("remove from %.200q: %w", group.path, err)
		}
	}
	for _, group := range groupByPath(edit.GetAdd()) {
		if err := e.add(group); err != nil {
			return fmt.Errorf("add to %.200q: %w", group.path, err)
		}
	}
	return nil
}

// itemGroup is all the values for one list, so that a long list is read only once.
type itemGroup struct {
	path   string
	values []*structpb.Value
}

func groupByPath(changes []*posternv1.Edit_FieldValue) []*itemGroup {
	var groups []*itemGroup
	byPath := map[string]*itemGroup{}
	for _, change := range changes {
		path := change.GetField()
		if byPath[path] == nil {
			byPath[path] = &itemGroup{path: path}
			groups = append(groups, byPath[path])
		}
		byPath[path].values = append(byPath[path].values, change.GetValue())
	}
	return groups
}

type editor struct {
	kind   *catalog.Kind
	object protoreflect.Message
}

func (e editor) clear(path string) error {
	found, err := resolve(e.object, path, skip)
	switch {
	case err != nil:
		return err
	case found.key == "":
		found.message.Clear(found.field)
	case found.field.IsMap():
		found.message.Mutable(found.field).Map().Clear(found.mapKey())
	default:
		index, err := found.index()
		if errors.Is(err, errNoItem) {
			return nil
		} else if err != nil {
			return err
		}
		deleteItems(found.message.Mutable(found.field).List(), func(i int) bool { return i == index })
	}
	return nil
}

func (e editor) set(path string, given *structpb.Value) error {
	found, err := resolve(e.object, path, create)
	if err != nil {
		return err
	}
	value, err := found.decode(given, found.key != "")
	switch {
	case err != nil:
		return err
	case found.key == "":
		found.message.Set(found.field, value)
	case found.field.IsMap():
		found.message.Mutable(found.field).Map().Set(found.mapKey(), value)
	default:
		index, err := found.index()
		if err != nil {
			return err
		}
		found.message.Mutable(found.field).List().Set(index, value)
	}
	return nil
}

func (e editor) remove(group *itemGroup) error {
	list, items, err := e.open(group, skip)
	if err != nil {
		return err
	}
	unwanted := identities(items)
	deleteItems(list, func(i int) bool { return unwanted[identity(list.Get(i))] })
	return nil
}

func (e editor) add(group *itemGroup) error {
	list, items, err := e.open(group, create)
	if err != nil {
		return err
	}
	present := identities(list)
	for i := range items.Len() {
		if id := identity(items.Get(i)); !present[id] {
			present[id] = true
			list.Append(items.Get(i))
		}
	}
	return nil
}

// open returns a group's list in the object, and its values as items. Those are put in a blank object
// for the kind's check, which brings them into their stored form: removing "Read" must remove "read".
func (e editor) open(group *itemGroup, missing absence) (list, items protoreflect.List, err error) {
	found, err := resolveList(e.object, group.path, missing)
	if err != nil {
		return nil, nil, err
	}
	blank := e.kind.New()
	sample, err := resolveList(blank.ProtoReflect(), group.path, invent)
	if err != nil {
		return nil, nil, err
	}
	items = sample.message.Mutable(sample.field).List()
	for _, value := range group.values {
		item, err := sample.decode(value, true)
		if err != nil {
			return nil, nil, err
		}
		items.Append(item)
	}
	e.kind.Check(blank)
	return found.message.Mutable(found.field).List(), items, nil
}

func resolveList(object protoreflect.Message, path string, missing absence) (target, error) {
	found, err := resolve(object, path, missing)
	if err != nil {
		return found, err
	}
	return found.list(missing)
}

func identities(list protoreflect.List) map[string]bool {
	set := make(map[string]bool, list.Len())
	for i := range list.Len() {
		set[identity(list.Get(i))] = true
	}
	return set
}

func deleteItems(list protoreflect.List, isUnwanted func(index int) bool) {
	kept := 0
	for i := range list.Len() {
		if !isUnwanted(i) {
			list.Set(kept, list.Get(i))
			kept++
		}
	}
	list.Truncate(kept)
}
