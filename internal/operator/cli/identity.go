package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/alecthomas/kong"

	"github.com/postern-authz/postern/identity"
)

// identityFlags say whose tokens are accepted, and how they are read.
type identityFlags struct {
	Issuer          string     `group:"Tokens" help:"OIDC issuer whose tokens are accepted."                         placeholder:"URL"`
	Audience        string     `group:"Tokens" help:"Audience that tokens must have."                                placeholder:"AUD"`
	AudienceClaim   string     `group:"Tokens" help:"Claim that holds the audience (aud)."                           placeholder:"NAME"`
	UserClaim       string     `group:"Tokens" help:"Claim that holds the user id (sub)."                            placeholder:"NAME"`
	ClientClaim     []string   `group:"Tokens" help:"Claim that holds the client id (azp, client_id). Repeatable."   placeholder:"NAME"`
	RolesClaim      []string   `group:"Tokens" help:"Claim that holds roles (realm_access.roles, roles). Repeatable." placeholder:"NAME"`
	AllowHTTPIssuer bool       `group:"Tokens" help:"Accept an http:// issuer that is not on loopback."              name:"allow-http-issuer"`
	Issuers         issuerList `group:"Tokens" help:"Further issuers, as a JSON list; easier in the config file."    placeholder:"JSON"`
}

func (f *identityFlags) issuers() ([]identity.Issuer, error) {
	var issuers []identity.Issuer
	switch {
	case f.Issuer != "" && f.Audience != "":
		issuers = append(issuers, identity.Issuer{
			URL: f.Issuer, Audience: f.Audience, AudienceClaim: f.AudienceClaim, AllowHTTP: f.AllowHTTPIssuer,
			ClaimNames: identity.ClaimNames{User: f.UserClaim, Client: f.ClientClaim, Roles: f.RolesClaim},
		})
	case f.Issuer != "":
		return nil, errors.New("--issuer needs --audience, or tokens meant for other services would be accepted")
	case len(f.Issuers) == 0:
		return nil, errors.New("--issuer and --audience are required, to verify callers; to try Postern out, use --dev")
	case f.Audience+f.AudienceClaim+f.UserClaim != "" || len(f.ClientClaim)+len(f.RolesClaim) > 0 || f.AllowHTTPIssuer:
		return nil, errors.New("the token flags apply to --issuer, which is not given; each entry of issuers has its own settings")
	}
	return append(issuers, f.Issuers...), nil
}

// issuerList is a flag whose value is a list of objects: JSON text on the
// command line, or plain YAML in the config file.
type issuerList []identity.Issuer

// Decode implements [kong.MapperValue].
func (l *issuerList) Decode(ctx *kong.DecodeContext) error {
	token, err := ctx.Scan.PopValue("issuers")
	if err != nil {
		return err
	}
	encoded, err := json.Marshal(token.Value)
	if err != nil {
		return err
	}
	if text, ok := token.Value.(string); ok {
		encoded = []byte(text)
	}
	var entries []struct {
		URL           string   `json:"url"`
		Audience      string   `json:"audience"`
		AudienceClaim string   `json:"audience_claim"`
		UserClaim     string   `json:"user_claim"`
		ClientClaims  []string `json:"client_claims"`
		RolesClaims   []string `json:"roles_claims"`
		Prefix        string   `json:"prefix"`
		AllowHTTP     bool     `json:"allow_http"`
	}
	decoder := json.NewDecoder(bytes.NewReader(encoded))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&entries); err != nil {
		return fmt.Errorf("expected a list of {url, audience, audience_claim, user_claim, client_claims, roles_claims, prefix, allow_http}: %w", err)
	}
	*l = nil
	for _, entry := range entries {
		*l = append(*l, identity.Issuer{
			URL: entry.URL, Audience: entry.Audience, AudienceClaim: entry.AudienceClaim, AllowHTTP: entry.AllowHTTP,
			ClaimNames: identity.ClaimNames{User: entry.UserClaim, Client: entry.ClientClaims, Roles: entry.RolesClaims, Prefix: entry.Prefix},
		})
	}
	return nil
}
