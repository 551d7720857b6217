package devissuer

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
)

const (
	codeGrantType   = "authorization_code"
	challengeMethod = "S256"
	codeLifetime    = time.Minute
	maxPendingCodes = 1000
)

// A grant is what an authorization code stands for.
type grant struct {
	token                  Token
	redirectURI, challenge string
	expires                time.Time
}

// pendingGrants holds the grants whose codes are yet to be redeemed.
type pendingGrants struct {
	mu     sync.Mutex
	byCode map[string]grant
}

// add returns a new code, unless too many are pending.
func (p *pendingGrants) add(granted grant, now time.Time) (code string, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.byCode, func(_ string, old grant) bool { return now.After(old.expires) })
	if len(p.byCode) >= maxPendingCodes {
		return "", false
	}
	if p.byCode == nil {
		p.byCode = map[string]grant{}
	}
	code = rand.Text()
	p.byCode[code] = granted
	return code, true
}

// take returns the grant of a code, and invalidates the code.
func (p *pendingGrants) take(code string, now time.Time) (grant, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	granted, ok := p.byCode[code]
	delete(p.byCode, code)
	return granted, ok && !now.After(granted.expires)
}

// serveAuthorization starts the code flow with PKCE (RFC 7636), and asks the
// visitor nothing. The user is login_hint with the given roles, or else dev with admin.
func (i *Issuer) serveAuthorization(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	target, err := redirectTarget(r, query.Get("redirect_uri"))
	if err != nil {
		// RFC 6749, 4.1.2.1: not even an error goes to a bad redirect URI.
		refuse(w, http.StatusBadRequest, "invalid_request", err.Error())
		return
	}
	answer := target.Query()
	answer.Set("iss", i.url)
	if query.Has("state") {
		answer.Set("state", query.Get("state"))
	}
	fail := func(code, description string) {
		answer.Set("error", code)
		answer.Set("error_description", description)
	}

	now := i.now()
	granted := grant{
		token:       Token{Subject: cmp.Or(query.Get("login_hint"), "dev"), ClientID: query.Get("client_id"), Roles: query["roles"]},
		redirectURI: query.Get("redirect_uri"), challenge: query.Get("code_challenge"), expires: now.Add(codeLifetime),
	}
	if !query.Has("login_hint") && !query.Has("roles") {
		granted.token.Roles = []string{"admin"}
	}
	switch {
	case query.Get("response_type") != "code":
		fail("unsupported_response_type", "response_type must be code")
	case granted.token.ClientID == "":
		fail("invalid_request", "give a client_id")
	case granted.challenge == "" || query.Get("code_challenge_method") != challengeMethod:
		fail("invalid_request", "give a code_challenge, with the code_challenge_method "+challengeMethod)
	default:
		if code, ok := i.grants.add(granted, now); ok {
			answer.Set("code", code)
		} else {
			fail("temporarily_unavailable", "too many codes are waiting to be redeemed")
		}
	}
	target.RawQuery = answer.Encode()
	w.Header().Set("Cache-Control", "no-store")
	http.Redirect(w, r, target.String(), http.StatusSeeOther) //nolint:gosec // redirectTarget keeps it on this origin
}

// redirectTarget allows a redirect only to the origin of the request, which checkLocal has found to be loopback.
func redirectTarget(r *http.Request, redirectURI string) (*url.URL, error) {
	// A navigation has no Origin header, but browsers send this one.
	if site := r.Header.Get("Sec-Fetch-Site"); site == "cross-site" || site == "same-site" {
		return nil, errors.New("the development issuer does not sign in web pages from other origins")
	}
	scheme := "http"
	if r.TLS != nil {
		scheme = "https"
	}
	target, err := url.Parse(redirectURI)
	if err != nil || target.Scheme != scheme || target.Host != r.Host || target.User != nil || target.Fragment != "" {
		return nil, errors.New("redirect_uri must be on " + scheme + "://" + r.Host + ", and have no fragment")
	}
	return target, nil
}

// redeemedToken reads a parsed form. The Claims of its result can be added to.
func (i *Issuer) redeemedToken(form url.Values) (Token, error) {
	granted, ok := i.grants.take(form.Get("code"), i.now())
	digest := sha256.Sum256([]byte(form.Get("code_verifier")))
	switch {
	case !ok:
		return Token{}, errors.New("the code is unknown, used or expired")
	case form.Get("client_id") != granted.token.ClientID || form.Get("redirect_uri") != granted.redirectURI:
		return Token{}, errors.New("the code is for another client_id or redirect_uri")
	case encode(digest[:]) != granted.challenge:
		return Token{}, errors.New("the code_verifier does not fit the code_challenge")
	}
	granted.token.Claims = &structpb.Struct{Fields: map[string]*structpb.Value{}}
	return granted.token, nil
}
