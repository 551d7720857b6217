package opentdf

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/kasregistry"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/unary"
)

// KeyAccessServers returns the service that lists key access servers. OpenTDF's SDK
// sends its token to no others, and cannot decrypt at all if one of the URIs is malformed.
func KeyAccessServers(backend *api.Backend, uris []string) (api.Service, error) {
	uris = slices.Compact(slices.Sorted(slices.Values(uris)))
	if len(uris) > defaultPageSize {
		return api.Service{}, fmt.Errorf("%d key access servers are given; the limit is %d, since clients read only one page", len(uris), defaultPageSize)
	}
	rows := make([]row, len(uris))
	for i, uri := range uris {
		if err := checkServerURI(uri); err != nil {
			return api.Service{}, err
		}
		server := &policy.KeyAccessServer{Id: catalog.DerivedID("key access server " + uri), Uri: uri}
		rows[i] = row{key: uri, text: strings.ToLower(uri), show: func() proto.Message { return server }}
	}
	listServers := func(_ context.Context, _ *api.Backend, request *kasregistry.ListKeyAccessServersRequest) (*kasregistry.ListKeyAccessServersResponse, error) {
		shown, pagination, err := page[*policy.KeyAccessServer](new(listCall), request, slices.Clone(rows))
		return &kasregistry.ListKeyAccessServersResponse{KeyAccessServers: shown, Pagination: pagination}, err
	}
	return unary.NewService(backend, kasregistry.File_policy_kasregistry_key_access_server_registry_proto, unary.Methods{
		"ListKeyAccessServers": unary.Handler(nil, listServers),
	}), nil
}

func checkServerURI(uri string) error {
	switch parsed, err := url.Parse(uri); {
	case err != nil || parsed.Hostname() == "" || (parsed.Scheme != "http" && parsed.Scheme != "https"):
		return fmt.Errorf("the key access server %q is not an http or https URL", uri)
	case parsed.User != nil:
		return fmt.Errorf("the key access server %q has credentials in its URL, which every client would read", parsed.Redacted())
	default:
		return nil
	}
}
