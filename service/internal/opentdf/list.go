package opentdf

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"strings"

	"connectrpc.com/connect"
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

// listing is one call of a list.
type listing struct {
	*view

	snapshot *snapshot.Snapshot
	// namespace is the one that the request is confined to, if any.
	namespace string
	// missing is set if the request names something that is not there.
	missing error
}

// resolveList narrows a list to the namespace that its request names.
func resolveList(backend *api.Backend) func(context.Context, proto.Message, *resolver.AuthzContext) error {
	return func(_ context.Context, request proto.Message, authz *resolver.AuthzContext) error {
		l := &listing{snapshot: backend.Live.Snapshot()}
		l.view = newView(nil, l.snapshot.Catalog)
		if l.narrow(request); l.missing != nil && l.namespace == "" {
			// As for any unknown id, only a caller that may read everywhere is told.
			authz.AddResource(admin.ABACScope("", ""))
		}
		authz.SetDimension("namespace", l.namespace)
		authz.Loaded = l
		return nil
	}
}

func (l *listing) narrow(request proto.Message) {
	var id, name string
	switch request := request.(type) {
	case namespaced:
		id, name = request.GetNamespaceId(), request.GetNamespaceFqn()
	case interface{ GetNamespace() string }:
		if name = request.GetNamespace(); uuid.Validate(name) == nil {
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

func openListing(ctx context.Context) (*listing, error) {
	l, ok := interceptor.Loaded[*listing](ctx)
	if !ok {
		return nil, connect.NewError(connect.CodeInternal, errors.New("the call was not resolved"))
	}
	l.caller = api.ListView(ctx, l.snapshot)
	return l, l.missing
}

// all yields the objects that the caller may read. They are as stored, and so
// may lack ids: [kind.reload] one before showing it.
func (k kind[M]) all(l *listing) iter.Seq[M] {
	return func(yield func(M) bool) {
		for _, stored := range l.caller.Readable(k.Kind) {
			if typed, ok := stored.(M); ok && !yield(typed) {
				return
			}
		}
	}
}

func (k kind[M]) reload(v *view, stored M) M {
	loaded, _ := k.get(v, k.key(stored))
	return loaded
}

// row is a candidate for a page. Only those that end up on it are shown.
type row[T any] struct {
	// key is unique in a list, and is the FQN where there is one. It orders ties, and then index does.
	key             string
	index           int
	namespace, name string
	inactive        bool
	metadata        *posternv1.Metadata
	// text is what a search looks at, and with searchLabels the values of labels too.
	text         string
	searchLabels bool
	show         func() T
}

// paged is the request of a list.
type paged interface {
	proto.Message
	GetPagination() *policy.PageRequest
}

// page filters, sorts and cuts rows as a request says.
func page[T any](l *listing, request paged, rows []row[T]) ([]T, *policy.PageResponse, error) {
	limit, offset := request.GetPagination().GetLimit(), request.GetPagination().GetOffset()
	switch {
	case limit > maxPageSize:
		return nil, nil, invalidf("pagination.limit is %d; the limit is %d", limit, maxPageSize)
	case offset < 0:
		return nil, nil, invalidf("pagination.offset is %d, but must not be negative", offset)
	case limit <= 0:
		limit = defaultPageSize
	}
	wanted := filterOf(request)
	rows = slices.DeleteFunc(rows, func(r row[T]) bool {
		return (l.namespace != "" && r.namespace != l.namespace) || !wanted.admits(r.inactive) || !r.holds(wanted.term)
	})
	response := &policy.PageResponse{CurrentOffset: offset}
	if int(offset) >= len(rows) {
		return nil, response, nil
	}
	slices.SortFunc(rows, orderOf[T](request))
	response.Total = int32(len(rows)) //nolint:gosec // All rows are in memory.
	if rows = rows[offset:]; len(rows) > int(limit) {
		rows, response.NextOffset = rows[:limit], offset+limit
	}
	return mapped(rows, func(r row[T]) T { return r.show() }), response, nil
}

type filter struct {
	state common.ActiveStateEnum
	term  string
}

func filterOf(request paged) (f filter) {
	if request, ok := request.(interface{ GetState() common.ActiveStateEnum }); ok {
		f.state = request.GetState()
	}
	if request, ok := request.(interface{ GetSearch() *policy.Search }); ok {
		f.term = strings.ToLower(strings.TrimSpace(request.GetSearch().GetTerm()))
	}
	return f
}

func (f filter) admits(inactive bool) bool {
	return f.state == common.ActiveStateEnum_ACTIVE_STATE_ENUM_ANY || inactive == (f.state == common.ActiveStateEnum_ACTIVE_STATE_ENUM_INACTIVE)
}

func (r row[T]) holds(term string) bool {
	return strings.Contains(r.text, term) ||
		(r.searchLabels && slices.ContainsFunc(slices.Collect(maps.Values(r.metadata.GetLabels())), func(label string) bool {
			return strings.Contains(strings.ToLower(label), term)
		}))
}

// orderOf returns the order that a request asks for. The default is newest first.
func orderOf[T any](request paged) func(a, b row[T]) int {
	field, direction := sortOf(request.ProtoReflect())
	compare := func(a, b row[T]) int {
		return a.metadata.GetCreatedAt().AsTime().Compare(b.metadata.GetCreatedAt().AsTime())
	}
	switch {
	case strings.HasSuffix(field, "_NAME"):
		compare = func(a, b row[T]) int { return cmp.Compare(a.name, b.name) }
	case strings.HasSuffix(field, "_FQN"):
		compare = func(a, b row[T]) int { return cmp.Compare(a.key, b.key) }
	case strings.HasSuffix(field, "_UPDATED_AT"):
		compare = func(a, b row[T]) int {
			return a.metadata.GetUpdatedAt().AsTime().Compare(b.metadata.GetUpdatedAt().AsTime())
		}
	}
	sign := -1
	if direction == policy.SortDirection_SORT_DIRECTION_ASC.String() {
		sign = 1
	}
	return func(a, b row[T]) int {
		return cmp.Or(sign*compare(a, b), cmp.Compare(a.key, b.key), cmp.Compare(a.index, b.index))
	}
}

// sortOf returns the enum names in a valid request's `sort`. Each list has types
// of its own for it, which agree in these names but not in numbers.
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

func mapped[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
