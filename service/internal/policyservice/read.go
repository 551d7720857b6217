package policyservice

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/admin"
	"github.com/postern-authz/postern/internal/bundle"
	"github.com/postern-authz/postern/internal/model"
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
	response := &posternv1.GetResponse{Bundle: new(posternv1.Bundle), Revision: tx.Revision}
	kind.Add(response.GetBundle(), object)
	return response, nil
}

func (h handler) List(ctx context.Context, request *posternv1.ListRequest) (*posternv1.ListResponse, error) {
	view, kinds, err := h.open(ctx, request)
	if err != nil {
		return nil, err
	}
	kind := kinds[0]
	after, err := parsePageToken(request.GetPageToken(), kind)
	if err != nil {
		return nil, err
	}
	matches := readable(view, kind, request.GetSearch())
	response := &posternv1.ListResponse{Total: uint64(len(matches)), Revision: view.Revision}
	var page bundle.Part
	for _, match := range matches {
		if match.key <= after {
			continue
		}
		if len(response.GetKeys()) == int(cmp.Or(request.GetPageSize(), defaultPageSize)) || !page.Add(kind, match.object) {
			response.NextPageToken = pageToken(kind, response.GetKeys()[len(response.GetKeys())-1])
			break
		}
		response.Keys = append(response.Keys, match.key)
	}
	response.Bundle = page.Bundle
	return response, nil
}

func (h handler) Export(ctx context.Context, request *posternv1.ExportRequest, stream *connect.ServerStream[posternv1.ExportResponse]) error {
	view, kinds, err := h.open(ctx, request)
	if err != nil {
		return err
	}
	var part bundle.Part
	send := func() error {
		defer func() { part = bundle.Part{} }()
		return stream.Send(&posternv1.ExportResponse{Bundle: part.Bundle, Revision: view.Revision})
	}
	for _, kind := range kinds {
		for _, match := range readable(view, kind, "") {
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
func (h handler) open(ctx context.Context, request versioned) (*admin.View, []*model.Kind, error) {
	kinds, err := kindsOf(request)
	if err != nil {
		return nil, nil, err
	}
	snapshot, err := h.Snapshot(ctx, request.GetMinRevision())
	if err != nil {
		return nil, nil, err
	}
	return api.ListView(ctx, snapshot), kinds, nil
}

type keyed struct {
	key    string
	object proto.Message
}

// readable returns the objects that the caller may read and whose keys hold search, ordered by key.
func readable(view *admin.View, kind *model.Kind, search string) []keyed {
	search = strings.ToLower(search)
	var matches []keyed
	for key, object := range view.Readable(kind) {
		if search == "" || strings.Contains(strings.ToLower(key), search) {
			matches = append(matches, keyed{key, object})
		}
	}
	slices.SortFunc(matches, func(a, b keyed) int { return strings.Compare(a.key, b.key) })
	return matches
}

// pageToken holds the last key, not an offset, so that writes between pages skip and repeat nothing.
func pageToken(kind *model.Kind, lastKey string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(kind.Name + " " + lastKey))
}

func parsePageToken(token string, kind *model.Kind) (lastKey string, err error) {
	decoded, err := base64.RawURLEncoding.DecodeString(token)
	lastKey, ok := strings.CutPrefix(string(decoded), kind.Name+" ")
	if token != "" && (err != nil || !ok) {
		return "", connect.NewError(connect.CodeInvalidArgument, errors.New("page_token is not one that a list of this kind returned"))
	}
	return lastKey, nil
}
