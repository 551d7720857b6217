package devissuer_test

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/issuertest"
)

const (
	origin   = "http://localhost:8080"
	callback = origin + "/console/"
	// The pair in appendix B of RFC 7636.
	codeVerifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	codeChallenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

// authorize returns the status, and the parameters of the redirect if there is one.
func authorize(t *testing.T, issuer http.Handler, changes url.Values, header http.Header) (int, url.Values) {
	t.Helper()
	query := url.Values{
		"response_type": {"code"}, "client_id": {"console"}, "redirect_uri": {callback}, "state": {"a&b"},
		"code_challenge": {codeChallenge}, "code_challenge_method": {"S256"},
	}
	maps.Copy(query, changes)
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, origin+"/authorize?"+query.Encode(), nil)
	request.RemoteAddr, request.Header = "127.0.0.1:1", header
	response := httptest.NewRecorder()
	issuer.ServeHTTP(response, request)
	target, rawAnswer, redirected := strings.Cut(response.Header().Get("Location"), "?")
	answer, err := url.ParseQuery(rawAnswer)
	if err != nil || (redirected && (target != callback || answer.Get("state") != "a&b")) {
		t.Fatalf("redirected to %s", response.Header().Get("Location"))
	}
	return response.Code, answer
}

func redeem(t *testing.T, issuer http.Handler, code string, changes url.Values) (token, refusal string) {
	t.Helper()
	form := url.Values{"grant_type": {"authorization_code"}, "client_id": {"console"}, "redirect_uri": {callback}, "code": {code}, "code_verifier": {codeVerifier}}
	maps.Copy(form, changes)
	request := httptest.NewRequestWithContext(t.Context(), http.MethodPost, origin+"/token", strings.NewReader(form.Encode()))
	request.RemoteAddr = "127.0.0.1:1"
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response := httptest.NewRecorder()
	issuer.ServeHTTP(response, request)
	return readTokenReply(t, response)
}

func readTokenReply(t *testing.T, response *httptest.ResponseRecorder) (token, refusal string) {
	t.Helper()
	var reply struct {
		Token string `json:"access_token"`
		Error string `json:"error"`
	}
	if err := json.Unmarshal(response.Body.Bytes(), &reply); err != nil {
		t.Fatal(err)
	}
	return reply.Token, reply.Error
}

func TestCodeFlow(t *testing.T) {
	t.Parallel()
	issuer := issuertest.Start(t)
	verifier := issuer.Verifier(t)
	for name, test := range map[string]struct {
		query, form url.Values
		header      http.Header
		want        string
	}{
		"the default user":     {want: "role:admin user:dev client:console role:unknown"},
		"another user":         {query: url.Values{"login_hint": {"alice"}, "roles": {"a", "b,c"}}, want: "role:a role:b,c user:alice client:console role:unknown"},
		"one without roles":    {query: url.Values{"login_hint": {"alice"}}, want: "user:alice client:console role:unknown"},
		"to another port":      {query: url.Values{"redirect_uri": {"http://localhost:3000/"}}, want: "Bad Request"},
		"to another host":      {query: url.Values{"redirect_uri": {"http://localhost:8080@app.test/"}}, want: "Bad Request"},
		"to another scheme":    {query: url.Values{"redirect_uri": {"javascript://localhost:8080/"}}, want: "Bad Request"},
		"to a bare path":       {query: url.Values{"redirect_uri": {"/console/"}}, want: "Bad Request"},
		"from another site":    {header: http.Header{"Sec-Fetch-Site": {"cross-site"}}, want: "Bad Request"},
		"through a proxy":      {header: http.Header{"X-Forwarded-For": {"192.0.2.1"}}, want: "Forbidden"},
		"implicit flow":        {query: url.Values{"response_type": {"token"}}, want: "unsupported_response_type"},
		"no client":            {query: url.Values{"client_id": nil}, want: "invalid_request"},
		"no challenge":         {query: url.Values{"code_challenge": nil}, want: "invalid_request"},
		"a plain challenge":    {query: url.Values{"code_challenge_method": {"plain"}}, want: "invalid_request"},
		"another verifier":     {form: url.Values{"code_verifier": {codeChallenge}}, want: "invalid_grant"},
		"another client":       {form: url.Values{"client_id": {"other"}}, want: "invalid_grant"},
		"another redirect URI": {form: url.Values{"redirect_uri": {origin}}, want: "invalid_grant"},
		"another code":         {form: url.Values{"code": {""}}, want: "invalid_grant"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			status, answer := authorize(t, issuer, test.query, test.header)
			got := cmp.Or(answer.Get("error"), http.StatusText(status))
			if answer.Has("code") {
				var token string
				token, got = redeem(t, issuer, answer.Get("code"), test.form)
				if token != "" {
					got = outcome(t, verifier, token)
				}
			}
			if got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestACodeWorksOnceAndBriefly(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	issuer := issuertest.Start(t, devissuer.WithClock(func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }))
	for name, invalidate := range map[string]func(code string){
		"redeemed":      func(code string) { redeem(t, issuer, code, nil) },
		"wrongly tried": func(code string) { redeem(t, issuer, code, url.Values{"code_verifier": nil}) },
		"left too long": func(string) { ahead.Add(int64(2 * time.Minute)) },
	} {
		_, answer := authorize(t, issuer, nil, nil)
		invalidate(answer.Get("code"))
		if _, refusal := redeem(t, issuer, answer.Get("code"), nil); !answer.Has("code") || refusal != "invalid_grant" {
			t.Errorf("a code that was %s: got %q after %v", name, refusal, answer)
		}
	}
}
