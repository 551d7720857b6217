package policyservice

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
)

const defaultPageSize = 100

func (h handler) Get(ctx context.Context, request *posternv1.GetRequest) (*posternv1.GetResponse, error) {
	return getOperation.Handle(ctx, h.Backend, request)
}

func get(tx *admin.Tx, request *posternv1.GetRequest) (*posternv1.GetResponse, error) {
	kind, _, object, err := find(tx, admin.Read, request.GetObject())
	if err != nil {
		return nil, err
	}
	tx.NeedOn(kind, admin.Read, object)
	response := &posternv1.GetResponse{Bundle: new(posternv1.Bundle), Revision: tx.Revision, Etag: admin.ETag(object)}
	kind.Add(response.GetBundle(), object)
	return response, nil
}

func (h handler) List(ctx context.Context, request *posternv1.ListRequest) (*posternv1.ListResponse, error) {
	view, kinds, err := h.open(ctx, request)
	if err != nil {
		return nil, err
	}
	kind := kinds[0]
	start, err := parsePageToken(request.GetPageToken(), kind)
	if err != nil {
		return nil, err
	}
	application, search := request.GetApplication(), strings.ToLower(request.GetSearch())
	if err := checkApplicationFilter(kind, application); err != nil {
		return nil, err
	}
	tenant := request.GetTenant()
	if tenant != "" && !slices.Contains(apps.Kinds, kind) {
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("tenant filters only lists of the apps kinds"))
	}
	readable := view.Reader(kind)
	wanted := func(match keyedObject) bool {
		// A tenant's own key has no slash, and so is its tenant too.
		owner, _ := apps.SplitKey(match.key)
		return (tenant == "" || owner == tenant) && strings.Contains(strings.ToLower(match.key), search) &&
			readable != nil && readable(match.object) &&
			(application == "" || apps.From(view.Policies).Concerns(application, match.object))
	}
	objects := h.listings.get(view.Snapshot, kind)
	if request.GetPageToken() == "" {
		for _, match := range objects {
			if wanted(match) {
				start.total++
			}
		}
	}
	response := &posternv1.ListResponse{Total: start.total, Revision: view.Revision}
	var page bundle.Part
	first := sort.Search(len(objects), func(i int) bool { return objects[i].key > start.after })
	for _, match := range objects[first:] {
		if !wanted(match) {
			continue
		}
		added := len(response.GetKeys()) < int(cmp.Or(request.GetPageSize(), defaultPageSize)) && page.Add(kind, match.object)
		if !added {
			response.NextPageToken = cursor{start.total, response.GetKeys()[len(response.GetKeys())-1]}.token(kind)
			break
		}
		response.Keys = append(response.Keys, match.key)
	}
	response.Bundle = page.Bundle
	return response, nil
}

func checkApplicationFilter(kind *catalog.Kind, key string) error {
	switch tenant, name := apps.SplitKey(key); {
	case key == "":
		return nil
	case !slices.Contains([]*catalog.Kind{apps.ResourceKind, apps.PolicyKind, apps.RoleKind, apps.SubjectKind}, kind):
		return connect.NewError(connect.CodeInvalidArgument,
			errors.New("application filters only lists of apps.resource, apps.policy, apps.role and apps.subject"))
	case tenant == "" || name == "":
		return connect.NewError(connect.CodeInvalidArgument, errors.New(`application is a key, with its tenant, as in "acme/billing"`))
	default:
		return nil
	}
}

func (h handler) Export(ctx context.Context, request *posternv1.ExportRequest, stream *connect.ServerStream[posternv1.ExportResponse]) error {
	view, kinds, err := h.open(ctx, request)
	if err != nil {
		return err
	}
	var part bundle.Part
	send := func() error {
		response := &posternv1.ExportResponse{Bundle: part.Bundle, Revision: view.Revision}
		part = bundle.Part{}
		return stream.Send(response)
	}
	for _, kind := range kinds {
		for _, match := range sorted(view.Snapshot, kind) {
			if !view.Can(kind, admin.Read, match.object) {
				continue
			}
			for !part.Add(kind, match.object) {
				if err := send(); err != nil {
					return err
				}
			}
		}
	}
	return send()
}

// versioned is a request that reads from some revision on.
type versioned interface {
	proto.Message
	GetMinRevision() uint64
}

// open returns the caller's view for a request, and the kinds that it is about.
func (h handler) open(ctx context.Context, request versioned) (*admin.View, []*catalog.Kind, error) {
	kinds, err := kindsOf(request)
	if err != nil {
		return nil, nil, err
	}
	snapshot, err := h.Engine.Snapshot(ctx, request.GetMinRevision())
	if err != nil {
		return nil, nil, err
	}
	return api.ListView(ctx, snapshot), kinds, nil
}

// cursor holds the last key, not an offset, so that writes between pages skip and repeat nothing.
type cursor struct {
	total uint64
	after string
}

func (c cursor) token(kind *catalog.Kind) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s %d %s", kind.Name, c.total, c.after))
}

func parsePageToken(token string, kind *catalog.Kind) (cursor, error) {
	decoded, decodeErr := base64.RawURLEncoding.DecodeString(token)
	rest, ofKind := strings.CutPrefix(string(decoded), kind.Name+" ")
	count, after, _ := strings.Cut(rest, " ")
	total, countErr := strconv.ParseUint(count, 10, 64)
	if token != "" && (decodeErr != nil || countErr != nil || !ofKind) {
		return cursor{}, connect.NewError(connect.CodeInvalidArgument, errors.New("page_token is not one that a list of this kind returned"))
	}
	return cursor{total, after}, nil
}
