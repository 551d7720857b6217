package opentdf

import (
	"context"
	"encoding/json"
	"net/http"

	"google.golang.org/protobuf/types/known/structpb"

	wellknown "github.com/postern-authz/postern/gen/wellknownconfiguration"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/service/internal/api"
)

// configuration is what OpenTDF's clients read before they have a token.
type configuration struct {
	Issuer string `json:"platform_issuer"`
	// IDP is omitted until discovery has succeeded.
	IDP    identity.Discovery `json:"idp,omitzero"`
	Health struct {
		Endpoint string `json:"endpoint"`
	} `json:"health"`
	SupportsDPoP      bool     `json:"supports_dpop"`
	DPoPAlgorithms    []string `json:"dpop_signing_alg_values_supported"`
	DPoPNonceRequired bool     `json:"dpop_nonce_required"`
}

// configurationOf describes the first issuer, since clients support only one.
func configurationOf(backend *api.Backend) []byte {
	issuer := backend.Verifier.Status()[0]
	described := configuration{
		Issuer: issuer.URL, IDP: issuer.Discovery, SupportsDPoP: true,
		DPoPAlgorithms: []string{"ES256", "ES384", "ES512", "PS256", "PS384", "PS512", "RS256", "RS384", "RS512"},
	}
	described.Health.Endpoint = "/healthz"
	document, _ := json.Marshal(described) //nolint:errchkjson // Strings and booleans always encode.
	return document
}

func getConfiguration(_ context.Context, backend *api.Backend, _ *wellknown.GetWellKnownConfigurationRequest) (*wellknown.GetWellKnownConfigurationResponse, error) {
	fields := new(structpb.Struct)
	return &wellknown.GetWellKnownConfigurationResponse{Configuration: fields}, fields.UnmarshalJSON(configurationOf(backend))
}

// Configuration serves the well-known configuration as plain JSON, to anyone.
func Configuration(backend *api.Backend) http.Handler {
	return http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
		writer.Header().Set("Content-Type", "application/json")
		_, _ = writer.Write(configurationOf(backend)) // It fails only if the client has gone.
	})
}
