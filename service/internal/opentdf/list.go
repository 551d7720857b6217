package opentdf

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/gen/common"
	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

const (
	defaultPageSize = 1000
	maxPageSize     = 2500
)

// listCall is the state of one call to a list method.
type listCall struct {
	*view

	snapshot *snapshot.Snapshot
	// namespace is the one that the request is confined to, if any.
	namespace string
	// missing is set if the request names an object that does not exist.
	missing error
}

// resolveList narrows a list to the namespace that its request names.
func resolveList(_ context.Context, backend *api.Backend, request proto.Message, authz *resolver.AuthzContext) error {
	current := backend.Live.Snapshot()
	l := &listCall{view: newView(nil, current.Catalog), snapshot: current}
	l.narrow(request)
	if l.missing != nil && l.namespace == "" {
		// As for any unknown id, only a caller that may read everywhere gets not_found.
		authz.AddResource(admin.ABACScope("", ""))
	}
	authz.SetDimension("namespace", l.namespace)
	authz.Loaded = l
	return nil
}

func (l *listCall) narrow(request proto.Message) {
	var id, name string
	switch request := request.(type) {
	case namespaced:
		id, name = request.GetNamespaceId(), request.GetNamespaceFqn()
	case interface{ GetNamespace() string }:
		name = request.GetNamespace()
		if uuid.Validate(name) == nil {
			id = name
		}
	case interface{ GetResourceId() string }:
		if resource, ok := resourceKind.withID(l.view, request.GetResourceId()); ok {
			name = resource.GetNamespace()
		} else if request.GetResourceId() != "" {
			l.missing = notFound("registered resource with the id", request.GetResourceId())
		}
	}
	switch {
	case id != "":
		if namespace, ok := namespaceKind.withID(l.view, id); ok {
			l.namespace = namespace.GetName()
		} else {
			l.missing = notFound("namespace with the id", id)
		}
	case name != "":
		l.namespace = strings.TrimPrefix(abac.Lower(name), abac.NamespaceFQN(""))
		if _, ok := namespaceKind.get(l.view, l.namespace); !ok {
			l.missing = notFound("namespace", name)
		}
	}
}

func loadListCall(ctx context.Context) (*listCall, error) {
	l, ok := interceptor.Loaded[*listCall](ctx)
	if !ok {
		return nil, api.NotResolved()
	}
	l.caller = api.ListView(ctx, l.snapshot)
	return l, l.missing
}

// all yields the objects that the caller may read. They are as stored, and so
// may lack ids: call [kind.reload] before showing one.
func (k *kind[M]) all(l *listCall) iter.Seq[M] {
	return func(yield func(M) bool) {
		for _, stored := range l.caller.Readable(k.Kind) {
			if typed, ok := stored.(M); ok && !yield(typed) {
				return
			}
		}
	}
}

func (k *kind[M]) reload(v *view, stored M) M {
	loaded, _ := k.get(v, k.key(stored))
	return loaded
}

// row is a candidate for a page. Only the rows on the page are converted to messages.
type row struct {
	// key is unique in a list, and is the FQN where there is one. Ties are ordered by key, then by index.
	key             string
	index           int
	namespace, name string
	inactive        bool
	metadata        *posternv1.Metadata
	// A search matches text, and the values of labels too if searchLabels is set.
	text         string
	searchLabels bool
	show         func() proto.Message
}

// paged is the request of a list method.
type paged interface {
	proto.Message
	GetPagination() *policy.PageRequest
}

// page filters, sorts and paginates rows as a request specifies. Each row must show a T.
func page[T proto.Message](l *listCall, request paged, rows []row) ([]T, *policy.PageResponse, error) {
	rows, response, err := pageRows(l.namespace, request, rows)
	shown := make([]T, len(rows))
	for i, r := range rows {
		shown[i] = r.show().(T) //nolint:forcetypeassert // The rows of a list have one type.
	}
	return shown, response, err
}

func pageRows(namespace string, request paged, rows []row) ([]row, *policy.PageResponse, error) {
	limit, offset := request.GetPagination().GetLimit(), request.GetPagination().GetOffset()
	switch {
	case limit > maxPageSize:
		return nil, nil, invalidf("pagination.limit is %d; the limit is %d", limit, maxPageSize)
	case offset < 0:
		return nil, nil, invalidf("pagination.offset is %d, but must not be negative", offset)
	case limit <= 0:
		limit = defaultPageSize
	}
	wanted := filterOf(namespace, request)
	rows = slices.DeleteFunc(rows, func(r row) bool { return !r.matches(wanted) })
	response := &policy.PageResponse{CurrentOffset: offset}
	if int(offset) >= len(rows) {
		return nil, response, nil
	}
	slices.SortFunc(rows, orderOf(request))
	response.Total = int32(len(rows)) //nolint:gosec // All rows are in memory.
	rows = rows[offset:]
	if len(rows) > int(limit) {
		rows, response.NextOffset = rows[:limit], offset+limit
	}
	return rows, response, nil
}

type filter struct {
	namespace, term string
	state           common.ActiveStateEnum
}

func filterOf(namespace string, request paged) filter {
	f := filter{namespace: namespace}
	if request, ok := request.(interface{ GetState() common.ActiveStateEnum }); ok {
		f.state = request.GetState()
	}
	if request, ok := request.(interface{ GetSearch() *policy.Search }); ok {
		f.term = strings.ToLower(strings.TrimSpace(request.GetSearch().GetTerm()))
	}
	return f
}

func (r row) matches(f filter) bool {
	inState := f.state == common.ActiveStateEnum_ACTIVE_STATE_ENUM_ANY || r.inactive == (f.state == common.ActiveStateEnum_ACTIVE_STATE_ENUM_INACTIVE)
	if !inState || (f.namespace != "" && r.namespace != f.namespace) {
		return false
	}
	if r.searchLabels {
		for _, label := range r.metadata.GetLabels() {
			if strings.Contains(strings.ToLower(label), f.term) {
				return true
			}
		}
	}
	return strings.Contains(r.text, f.term)
}

// orderOf returns the order that a request asks for. The default is newest first.
func orderOf(request paged) func(a, b row) int {
	field, direction := sortOf(request.ProtoReflect())
	compare := func(a, b row) int {
		return a.metadata.GetCreatedAt().AsTime().Compare(b.metadata.GetCreatedAt().AsTime())
	}
	switch {
	case strings.HasSuffix(field, "_NAME"):
		compare = func(a, b row) int { return cmp.Compare(a.name, b.name) }
	case strings.HasSuffix(field, "_FQN"), strings.HasSuffix(field, "_URI"):
		compare = func(a, b row) int { return cmp.Compare(a.key, b.key) }
	case strings.HasSuffix(field, "_UPDATED_AT"):
		compare = func(a, b row) int {
			return a.metadata.GetUpdatedAt().AsTime().Compare(b.metadata.GetUpdatedAt().AsTime())
		}
	}
	sign := -1
	if direction == policy.SortDirection_SORT_DIRECTION_ASC.String() {
		sign = 1
	}
	return func(a, b row) int {
		return cmp.Or(sign*compare(a, b), cmp.Compare(a.key, b.key), cmp.Compare(a.index, b.index))
	}
}

// sortOf returns the enum names in a valid request's `sort`. Each list method has its own
// enums, which share these names but not their numbers.
func sortOf(request protoreflect.Message) (field, direction string) {
	sorts := request.Descriptor().Fields().ByName("sort")
	if sorts == nil || !request.Has(sorts) {
		return "", ""
	}
	first := request.Get(sorts).List().Get(0).Message()
	enumName := func(name protoreflect.Name) string {
		enum := first.Descriptor().Fields().ByName(name)
		return string(enum.Enum().Values().ByNumber(first.Get(enum).Enum()).Name())
	}
	return enumName("field"), enumName("direction")
}

func mapSlice[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
