package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/postern-authz/postern/identity"
)

// identityFlags say whose tokens are accepted, and how they are read.
type identityFlags struct {
	Issuer          string     `group:"Tokens" help:"OIDC issuer whose tokens are accepted." placeholder:"URL"`
	Audience        []string   `group:"Tokens" help:"Audience that tokens must have. Repeatable: any one will do." placeholder:"AUD" sep:"none"`
	AudienceClaim   string     `group:"Tokens" help:"Claim that holds the audience (aud)." placeholder:"NAME"`
	UserClaim       string     `group:"Tokens" help:"Claim that holds the user id (sub)." placeholder:"NAME"`
	ClientClaim     []string   `group:"Tokens" help:"Claim that holds the client id (azp, client_id). Repeatable." placeholder:"NAME"`
	RolesClaim      []string   `group:"Tokens" help:"Claim that holds roles (realm_access.roles, roles). Repeatable." placeholder:"NAME"`
	AllowHTTPIssuer bool       `group:"Tokens" help:"Accept an http:// issuer that is not on loopback." name:"allow-http-issuer"`
	AcceptIDTokens  bool       `group:"Tokens" help:"Accept ID tokens too. They may lack roles that a deny names." name:"accept-id-tokens"`
	RequireATJWT    bool       `group:"Tokens" help:"Accept only tokens of the type at+jwt." name:"require-at-jwt"`
	StrictDPoP      bool       `group:"Tokens" help:"Require the scheme DPoP for tokens bound to a key, and Bearer for others." name:"strict-dpop"`
	IssuerJWKSURL   string     `group:"Tokens" help:"The issuer's key set, in place of discovery." name:"issuer-jwks-url" placeholder:"URL"`
	IssuerJWKSFile  string     `group:"Tokens" help:"Or a file with that key set." name:"issuer-jwks-file" placeholder:"FILE"`
	IssuerCAFile    string     `group:"Tokens" help:"PEM certificates to trust when fetching the issuer's keys." name:"issuer-ca-file" placeholder:"FILE"`
	IssuerTokenFile string     `group:"Tokens" help:"File with a bearer token for fetching the issuer's keys." placeholder:"FILE"`
	Issuers         issuerList `group:"Tokens" help:"Further issuers, as a JSON list; easier in the config file." placeholder:"JSON"`
}

// audiences takes an empty variable as an unset one.
func (f *identityFlags) audiences() []string {
	if len(f.Audience) == 0 || slices.Equal(f.Audience, []string{""}) {
		return nil
	}
	return f.Audience
}

func (f *identityFlags) issuers() ([]identity.Issuer, error) {
	first := identity.Issuer{
		URL: f.Issuer, Audiences: f.audiences(), AudienceClaim: f.AudienceClaim, AllowHTTP: f.AllowHTTPIssuer,
		ClaimNames:     identity.ClaimNames{User: f.UserClaim, Client: f.ClientClaim, Roles: f.RolesClaim},
		AcceptIDTokens: f.AcceptIDTokens, RequireATJWT: f.RequireATJWT, StrictDPoP: f.StrictDPoP,
		JWKSURL: f.IssuerJWKSURL, JWKSFile: f.IssuerJWKSFile, CAFile: f.IssuerCAFile, TokenFile: f.IssuerTokenFile,
	}
	switch {
	case first.URL != "" && len(first.Audiences) > 0:
		return append([]identity.Issuer{first}, f.Issuers...), nil
	case first.URL != "":
		return nil, errors.New("--issuer needs --audience, or tokens meant for other services would be accepted")
	case len(f.Issuers) == 0:
		return nil, errors.New("--issuer and --audience are required, to verify callers; to try Postern out, use --dev")
	case hasSettings(first):
		return nil, errors.New("the token flags apply to --issuer, which is not given; each entry of issuers has its own settings")
	}
	return f.Issuers, nil
}

func hasSettings(issuer identity.Issuer) bool {
	return issuer.AudienceClaim+issuer.User+issuer.JWKSURL+issuer.JWKSFile+issuer.CAFile+issuer.TokenFile != "" ||
		len(issuer.Audiences)+len(issuer.Client)+len(issuer.Roles) > 0 ||
		issuer.AllowHTTP || issuer.AcceptIDTokens || issuer.RequireATJWT || issuer.StrictDPoP
}

// audienceList is one string or a list of them.
type audienceList []string

// UnmarshalJSON implements [json.Unmarshaler].
func (l *audienceList) UnmarshalJSON(data []byte) error {
	if bytes.HasPrefix(data, []byte(`"`)) {
		*l = make(audienceList, 1)
		return json.Unmarshal(data, &(*l)[0])
	}
	return json.Unmarshal(data, (*[]string)(l))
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
		URL            string       `json:"url"`
		Audience       audienceList `json:"audience"`
		AudienceClaim  string       `json:"audience_claim"`
		UserClaim      string       `json:"user_claim"`
		ClientClaims   []string     `json:"client_claims"`
		RolesClaims    []string     `json:"roles_claims"`
		Prefix         string       `json:"prefix"`
		AllowHTTP      bool         `json:"allow_http"`
		AcceptIDTokens bool         `json:"accept_id_tokens"`
		RequireATJWT   bool         `json:"require_at_jwt"`
		StrictDPoP     bool         `json:"strict_dpop"`
		JWKSURL        string       `json:"jwks_url"`
		JWKSFile       string       `json:"jwks_file"`
		CAFile         string       `json:"ca_file"`
		TokenFile      string       `json:"token_file"`
	}
	decoder := json.NewDecoder(bytes.NewReader(encoded))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&entries); err != nil {
		return fmt.Errorf("expected a list of {url, audience, audience_claim, user_claim, client_claims, roles_claims, prefix, allow_http, "+
			"accept_id_tokens, require_at_jwt, strict_dpop, jwks_url, jwks_file, ca_file, token_file}: %w", err)
	}
	*l = nil
	for _, entry := range entries {
		*l = append(*l, identity.Issuer{
			URL: entry.URL, Audiences: entry.Audience, AudienceClaim: entry.AudienceClaim, AllowHTTP: entry.AllowHTTP,
			ClaimNames:     identity.ClaimNames{User: entry.UserClaim, Client: entry.ClientClaims, Roles: entry.RolesClaims, Prefix: entry.Prefix},
			AcceptIDTokens: entry.AcceptIDTokens, RequireATJWT: entry.RequireATJWT, StrictDPoP: entry.StrictDPoP,
			JWKSURL: entry.JWKSURL, JWKSFile: entry.JWKSFile, CAFile: entry.CAFile, TokenFile: entry.TokenFile,
		})
	}
	return nil
}
