package devissuer

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"
)

const (
	discoveryPath = "/.well-known/openid-configuration"
	keysPath      = "/keys"
	tokenPath     = "/token"
	authorizePath = "/authorize"

	grantType    = "client_credentials"
	maxBodyBytes = 1 << 20
)

type discovery struct {
	Issuer                string   `json:"issuer"`
	AuthorizationEndpoint string   `json:"authorization_endpoint"`
	TokenEndpoint         string   `json:"token_endpoint"`
	KeysURL               string   `json:"jwks_uri"`
	GrantTypes            []string `json:"grant_types_supported"`
	AuthMethods           []string `json:"token_endpoint_auth_methods_supported"`
	ResponseTypes         []string `json:"response_types_supported"`
	ChallengeMethods      []string `json:"code_challenge_methods_supported"`
	SubjectTypes          []string `json:"subject_types_supported"`
	Algorithms            []string `json:"id_token_signing_alg_values_supported"`
}

// tokenReply is the token endpoint's answer (RFC 6749, 5.1 and 5.2).
type tokenReply struct {
	AccessToken string `json:"access_token,omitempty"`
	TokenType   string `json:"token_type,omitempty"`
	ExpiresIn   int64  `json:"expires_in,omitempty"`
	Error       string `json:"error,omitempty"`
	Description string `json:"error_description,omitempty"`
}

// ServeHTTP serves discovery, the keys, and the authorization and token
// endpoints, to programs on this machine only.
func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := checkLocal(r); err != nil {
		refuse(w, http.StatusForbidden, "access_denied", err.Error())
		return
	}
	switch r.URL.Path {
	case i.path + discoveryPath:
		base := strings.TrimSuffix(i.url, "/")
		reply(w, http.StatusOK, discovery{
			Issuer:                i.url,
			AuthorizationEndpoint: base + authorizePath,
			TokenEndpoint:         base + tokenPath,
			KeysURL:               base + keysPath,
			GrantTypes:            []string{grantType, codeGrantType},
			AuthMethods:           []string{"client_secret_basic", "client_secret_post", "none"},
			ResponseTypes:         []string{"code"},
			ChallengeMethods:      []string{challengeMethod},
			SubjectTypes:          []string{"public"},
			Algorithms:            []string{i.publicKey.Algorithm},
		})
	case i.path + keysPath:
		reply(w, http.StatusOK, map[string][]publicKey{"keys": {i.publicKey}})
	case i.path + authorizePath:
		i.serveAuthorization(w, r)
	case i.path + tokenPath:
		i.serveToken(w, r)
	default:
		http.NotFound(w, r)
	}
}

// checkLocal keeps out other machines, and web pages in a browser on this one.
// A page is recognized by its Origin or, after DNS rebinding, by its Host.
func checkLocal(r *http.Request) error {
	origin := r.Header.Get("Origin")
	switch {
	case !isLoopback(r.RemoteAddr), r.Header.Get("Forwarded") != "", r.Header.Get("X-Forwarded-For") != "":
		return errors.New("the development issuer answers only programs on its own machine")
	case !isLoopback(r.Host):
		return errors.New("the development issuer must be addressed as localhost or by a loopback address")
	case origin != "" && origin != "http://"+r.Host && origin != "https://"+r.Host:
		return errors.New("the development issuer does not answer web pages from other origins")
	}
	return nil
}

func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || (err == nil && address.IsLoopback())
}

func (i *Issuer) serveToken(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		refuse(w, http.StatusMethodNotAllowed, "invalid_request", "the token endpoint takes POST")
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
	if err := r.ParseForm(); err != nil {
		refuse(w, http.StatusBadRequest, "invalid_request", err.Error())
		return
	}
	var (
		token   Token
		refusal string
		err     error
	)
	switch r.PostForm.Get("grant_type") {
	case grantType:
		refusal = "invalid_request"
		token, err = requestedToken(r)
	case codeGrantType:
		refusal = "invalid_grant"
		token, err = i.redeemedToken(r.PostForm)
	default:
		refusal, err = "unsupported_grant_type", errors.New("grant_type must be "+grantType+" or "+codeGrantType)
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, refusal, err.Error())
		return
	}
	tokenType := "Bearer"
	if proof := r.Header.Get("DPoP"); proof != "" {
		thumbprint, err := proofThumbprint(proof)
		if err != nil {
			refuse(w, http.StatusBadRequest, "invalid_dpop_proof", err.Error())
			return
		}
		tokenType = "DPoP"
		binding := map[string]*structpb.Value{"jkt": structpb.NewStringValue(thumbprint)}
		token.Claims.Fields["cnf"] = structpb.NewStructValue(&structpb.Struct{Fields: binding})
	}
	signed, err := i.Mint(token)
	if err != nil {
		refuse(w, http.StatusInternalServerError, "server_error", err.Error())
		return
	}
	reply(w, http.StatusOK, tokenReply{AccessToken: signed, TokenType: tokenType, ExpiresIn: int64(token.lifetime().Seconds())})
}

// requestedToken reads a parsed form. The Claims of its result can be added to.
func requestedToken(r *http.Request) (Token, error) {
	form := r.PostForm
	token := Token{Subject: form.Get("subject"), ClientID: form.Get("client_id"), Roles: form["roles"], Claims: &structpb.Struct{}}
	var err error
	if user, _, ok := r.BasicAuth(); ok {
		// RFC 6749, 2.3.1: the id is form-encoded before it goes in the header.
		token.ClientID, err = url.QueryUnescape(user)
		if err != nil {
			return Token{}, fmt.Errorf("client id: %w", err)
		}
	}
	if token.Subject == "" && token.ClientID == "" {
		return Token{}, errors.New("give a client_id or a subject")
	}
	if token.Subject == "" && len(token.Roles) == 0 {
		token.Roles = []string{token.ClientID}
	}
	if form.Has("lifetime") {
		token.Lifetime, err = time.ParseDuration(form.Get("lifetime"))
		if err != nil {
			return Token{}, fmt.Errorf("lifetime must be a duration such as 15m: %w", err)
		}
	}
	if form.Has("claims") {
		if err := protojson.Unmarshal([]byte(form.Get("claims")), token.Claims); err != nil {
			return Token{}, fmt.Errorf("claims must be a JSON object: %w", err)
		}
	}
	if token.Claims.GetFields() == nil {
		token.Claims.Fields = map[string]*structpb.Value{}
	}
	return token, nil
}

func refuse(w http.ResponseWriter, status int, code, description string) {
	reply(w, status, tokenReply{Error: code, Description: description})
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) //nolint:errchkjson // It fails only when the client has gone.
}
