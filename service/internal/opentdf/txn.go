package opentdf

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/common"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// txn is one run of a method. It keeps one draft of each object, even if a
// cascade changes it several times. After [txn.commit], its view shows the outcome.
type txn struct {
	*view

	tx     *admin.Tx
	drafts []*draft
	byID   map[catalog.ID]*draft
	// resourceType, if set, replaces the method's.
	resourceType string
}

type draft struct {
	kind *catalog.Kind
	// key is that of the stored object, and empty for a new one.
	key          string
	object       proto.Message
	removed      bool
	resourceType string
}

func newTxn(tx *admin.Tx) *txn {
	tx.ActAsDeclared()
	tx.ExplainRefusal("an id or a name in the request is misspelt, or is outside your scope")
	return &txn{view: newView(tx.View, tx.Catalog), tx: tx, byID: map[catalog.ID]*draft{}}
}

// writeAs makes what follows need `write` on another resource type than the
// method's, or with "" the method's own action again.
func (t *txn) writeAs(resourceType string) {
	t.resourceType = resourceType
	if resourceType == "" {
		t.tx.ActAsDeclared()
	} else {
		t.tx.ActAs(resourceType, admin.Write)
	}
}

// draftOf returns the draft of a stored object.
func (t *txn) draftOf(id catalog.ID) *draft {
	if t.byID[id] == nil {
		kind := abac.Kinds[slices.IndexFunc(abac.Kinds, func(kind *catalog.Kind) bool { return kind.Name == id.Kind })]
		t.byID[id] = &draft{kind: kind, key: id.Key, object: proto.Clone(t.load(id)), resourceType: t.resourceType}
		t.drafts = append(t.drafts, t.byID[id])
	}
	return t.byID[id]
}

func (k *kind[M]) create(t *txn, created M) M {
	t.drafts = append(t.drafts, &draft{kind: k.Kind, object: created, resourceType: t.resourceType})
	return created
}

// edit returns a copy of a stored object to change. Changing its name renames it.
func (k *kind[M]) edit(t *txn, stored M) M {
	edited, _ := t.draftOf(k.id(k.key(stored))).object.(M)
	return edited
}

func (k *kind[M]) remove(t *txn, stored M) { t.draftOf(k.id(k.key(stored))).removed = true }

// commit submits the drafts, which normalizes them and assigns their ids. It submits
// all of them even after an error, so that every right they need is recorded.
func (t *txn) commit() error {
	var firstErr error
	for _, draft := range t.drafts {
		t.writeAs(draft.resourceType)
		err := t.submit(draft)
		firstErr = cmp.Or(firstErr, err)
	}
	if firstErr != nil {
		return firstErr
	}
	result, err := t.tx.Result()
	if err != nil {
		return err
	}
	t.view = newView(t.caller, result.Catalog)
	return nil
}

func (t *txn) submit(d *draft) error {
	if d.removed {
		t.tx.Delete(d.kind, d.key)
		return nil
	}
	key := d.kind.Check(d.object).Key
	if err := t.need(t.tx.ScopeOf(d.kind, d.object)); err != nil {
		return err
	}
	if key != d.key {
		if _, taken := t.objects.Get(catalog.ID{Kind: d.kind.Name, Key: key}); taken {
			return alreadyExists(d.kind.Name, key)
		}
		t.tx.DeleteRenamed(d.kind, d.key)
	}
	t.tx.Put(d.kind, d.object)
	return checkUnique(d.object)
}

// checkUnique reports duplicates within an object as already_exists. In a file, they are only invalid input.
func checkUnique(checked proto.Message) error {
	switch checked := checked.(type) {
	case *posternv1.Attribute:
		return unique("value", checked.GetValues(), func(name string) string { return name })
	case *posternv1.RegisteredResource:
		err := unique("value", checked.GetValues(), (*posternv1.RegisteredResource_Value).GetValue)
		for _, value := range checked.GetValues() {
			err = cmp.Or(err, unique("pair", value.GetPairs(), func(p *posternv1.RegisteredResource_Pair) string {
				return p.GetAction() + " on " + p.GetValue()
			}))
		}
		return err
	case *posternv1.Obligation:
		err := unique("value", checked.GetValues(), (*posternv1.Obligation_Value).GetValue)
		for _, value := range checked.GetValues() {
			err = cmp.Or(err, unique("trigger", value.GetTriggers(), func(t *posternv1.Obligation_Trigger) string {
				return strings.TrimSpace(t.GetAction() + " on " + t.GetValue() + " " + t.GetClientId())
			}))
		}
		return err
	default:
		return nil
	}
}

func unique[T any](noun string, items []T, nameOf func(T) string) error {
	seen := make(map[string]bool, len(items))
	for _, item := range items {
		name := nameOf(item)
		if seen[name] {
			return alreadyExists(noun, name)
		}
		seen[name] = true
	}
	return nil
}

// touch marks a part as changed. An object's own updated_at is set automatically.
func (t *txn) touch(metadata *posternv1.Metadata) { metadata.UpdatedAt = t.tx.Now }

func newMetadata(given *common.MetadataMutable) *posternv1.Metadata {
	return &posternv1.Metadata{Labels: maps.Clone(given.GetLabels())}
}

// labelUpdate is a request that may change labels.
type labelUpdate interface {
	GetMetadata() *common.MetadataMutable
	GetMetadataUpdateBehavior() common.MetadataUpdateEnum
}

// relabel extends the labels unless the request says to replace them, since extending loses nothing.
func relabel(metadata *posternv1.Metadata, request labelUpdate) {
	if request.GetMetadata() == nil {
		return
	}
	if metadata.Labels == nil || request.GetMetadataUpdateBehavior() == common.MetadataUpdateEnum_METADATA_UPDATE_ENUM_REPLACE {
		metadata.Labels = map[string]string{}
	}
	maps.Copy(metadata.GetLabels(), request.GetMetadata().GetLabels())
}

// update returns the draft of the object that a request names, with its labels changed.
func (k *kind[M]) update(t *txn, id string, request labelUpdate) (none M, err error) {
	stored, err := k.find(t, id, "")
	if err != nil {
		return none, err
	}
	edited := k.edit(t, stored)
	relabel(edited.GetMetadata(), request)
	return edited, nil
}

// updateValue is [kind.update] for a value, whose parent in the result is the draft.
func (k *kind[M]) updateValue(t *txn, id string, request labelUpdate) (value[M], error) {
	found, err := k.findValue(t, id, "")
	if err == nil {
		found.parent = k.edit(t, found.parent)
		relabel(k.valueMetadata(found.parent, found.index), request)
	}
	return found, err
}

// commitAndShow commits, and then shows the outcome.
func commitAndShow[From, To any](t *txn, show func(*view, From) To, from From) (none To, err error) {
	if err := t.commit(); err != nil {
		return none, err
	}
	return show(t.view, from), nil
}

// rename changes a name that nothing refers to, unless the new one is empty.
func (t *txn) rename(name *string, metadata *posternv1.Metadata, to string) {
	if to != "" && abac.Lower(to) != *name {
		*name = to
		t.touch(metadata)
	}
}
