package identity_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/postern-authz/postern/identity"
)

func nested(levels int) any {
	var value any = "x"
	for range levels {
		value = []any{value}
	}
	return value
}

func numbered(count int) []string {
	roles := make([]string, count)
	for i := range roles {
		roles[i] = fmt.Sprint("r", i)
	}
	return roles
}

func TestTokens(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier := p.ready(t)
	now := start.Unix()
	good := strings.Split(p.token(nil), ".")
	payload := string(must(json.Marshal(p.claims(nil))))
	adding := func(members string) string { return p.signText(nil, "{"+members+","+payload[1:]) }
	symmetric := signHS256(payload, must(json.Marshal(p.jwk())))

	for name, test := range map[string]struct {
		token, refusal string
		kind           error
	}{
		"plain":                  {token: p.token(nil)},
		"no key id":              {token: p.sign(object{"kid": nil}, p.claims(nil))},
		"typed access token":     {token: p.sign(object{"typ": "application/AT+JWT"}, p.claims(nil))},
		"logout token":           {token: p.sign(object{"typ": "logout+jwt"}, p.claims(nil)), refusal: `type is "logout+jwt"`},
		"audience list":          {token: p.token(object{"aud": []string{"other", "api"}})},
		"other audience":         {token: p.token(object{"aud": []string{"apis", "API"}}), refusal: `audience "apis, API", not "api"`},
		"no audience":            {token: p.token(object{"aud": nil}), refusal: "no audience"},
		"other issuer":           {token: p.token(object{"iss": p.url + "/x"}), refusal: "not trusted"},
		"long issuer is cut":     {token: p.token(object{"iss": "\n" + strings.Repeat("x", 999)}), refusal: `"\n` + strings.Repeat("x", 119) + `"... is`},
		"no issuer":              {token: p.token(object{"iss": nil}), refusal: "names no issuer"},
		"none":                   {token: encode([]byte(`{"alg":"none"}`)) + "." + good[1] + ".", refusal: `algorithm "none"`},
		"HS256":                  {token: symmetric, refusal: `algorithm "HS256"`},
		"crit":                   {token: p.sign(object{"crit": []string{"b64"}, "b64": true}, p.claims(nil)), refusal: "crit"},
		"JSON serialization":     {token: fmt.Sprintf(`{"protected":%q,"payload":%q,"signature":%q}`, good[0], good[1], good[2]), refusal: "JSON serialization"},
		"opaque":                 {token: strings.Repeat("opaque", 9), refusal: "not a signed JWT"},
		"no signature":           {token: good[0] + "." + good[1] + ".", refusal: "signature does not match"},
		"padded":                 {token: strings.Join(good, ".") + "==", refusal: "not base64url"},
		"changed claims":         {token: good[0] + "." + encode([]byte(strings.Replace(payload, "alice", "admin", 1))) + "." + good[2], refusal: "signature does not match"},
		"another's key":          {token: newSigner("one", "ES256").sign(nil, p.claims(nil)), refusal: "signature does not match"},
		"exp absent":             {token: p.token(object{"exp": nil}), refusal: "no expiry"},
		"exp 0":                  {token: p.token(object{"exp": 0}), refusal: "no expiry"},
		"exp as text":            {token: p.token(object{"exp": "9999999999"}), refusal: `"exp" is not a time`},
		"exp in milliseconds":    {token: p.token(object{"exp": now * 1000}), refusal: `"exp" is not a time`},
		"exp with a fraction":    {token: p.token(object{"exp": float64(now) + 0.5})},
		"our clock ahead":        {token: p.token(object{"exp": now - 30})},
		"our clock behind":       {token: p.token(object{"nbf": now + 30, "iat": now + 30})},
		"expired":                {token: p.token(object{"exp": now - 60}), refusal: "expired at 2030-01-02T03:03:05Z"},
		"early":                  {token: p.token(object{"nbf": now + 61}), refusal: "not valid yet"},
		"issued in the future":   {token: p.token(object{"iat": now + 61}), refusal: "not valid yet"},
		"nbf as text":            {token: p.token(object{"nbf": "soon"}), refusal: `"nbf" is not a time`},
		"nobody":                 {token: p.token(object{"sub": nil}), refusal: "names nobody"},
		"repeated claim":         {token: adding(`"sub":"admin"`), refusal: `"sub" appears twice`},
		"repeat behind escapes":  {token: adding(`"\u0073ub":null`), refusal: `"sub" appears twice`},
		"repeated inner claim":   {token: adding(`"a":[{"b":1,"b":2}]`), refusal: `"b" appears twice`},
		"claim in another case":  {token: adding(`"AUD":"other","EXP":1`)},
		"bad UTF-8":              {token: adding("\"a\":\"\xff\""), refusal: "not UTF-8"},
		"lone surrogate":         {token: adding(`"roles":["a\ud800"]`), refusal: "broken Unicode"},
		"text after the claims":  {token: p.signText(nil, payload+"{}"), refusal: "not a JSON object"},
		"claims are a list":      {token: p.signText(nil, "["+payload+"]"), refusal: "not a JSON object"},
		"bound to a certificate": {token: p.token(object{"cnf": object{"x5t#S256": "x"}}), refusal: `"x5t#S256"`},
		"bound in two ways":      {token: p.token(object{"cnf": object{"jkt": "x", "x5t#S256": "x"}}), refusal: `"x5t#S256"`},
		"bound to nothing":       {token: p.token(object{"cnf": object{"jkt": ""}}), refusal: "no key thumbprint"},
		"too large":              {token: p.token(object{"a": strings.Repeat("x", 50<<10)}), refusal: "limit is 65536", kind: identity.ErrTooLarge},
		"1,000 roles":            {token: p.token(object{"roles": numbered(1000)})},
		"1,001 roles":            {token: p.token(object{"roles": numbered(1001)}), refusal: "roles: the limit is 1000", kind: identity.ErrTooMany},
		"64 levels":              {token: p.token(object{"a": nested(63)})},
		"65 levels":              {token: p.token(object{"a": nested(64)}), refusal: "nesting: the limit is 64", kind: identity.ErrTooMany},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := call(t, verifier, bearer(test.token))
			wantRefusal(t, err, test.refusal)
			wantKind(t, err, test.kind)
			_, err = verifier.Verify(t.Context(), test.token)
			wantRefusal(t, err, test.refusal)
		})
	}
}

func signHS256(payload string, secret []byte) string {
	signed := encode(must(json.Marshal(object{"alg": "HS256", "kid": "one"}))) + "." + encode([]byte(payload))
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(signed))
	return signed + "." + encode(mac.Sum(nil))
}

func TestAuthorizationHeader(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier, token := p.ready(t), p.token(nil)
	for name, test := range map[string]struct {
		values  []string
		refusal string
		kind    error
	}{
		"lower case":   {values: []string{"bearer " + token}},
		"upper case":   {values: []string{"BEARER   " + token}},
		"DPoP":         {values: []string{"dpop " + token}},
		"absent":       {refusal: "no Authorization header", kind: identity.ErrNoToken},
		"scheme alone": {values: []string{"Bearer"}, refusal: "no token", kind: identity.ErrNoToken},
		"token alone":  {values: []string{token}, refusal: "must start with"},
		"Basic":        {values: []string{"Basic " + token}, refusal: "must start with"},
		"two":          {values: []string{"Bearer " + token, "Bearer " + token}, refusal: "2 Authorization headers"},
		"two in one":   {values: []string{"Bearer " + token + ", Bearer " + token}, refusal: "not a signed JWT"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := call(t, verifier, http.Header{"Authorization": test.values})
			wantRefusal(t, err, test.refusal)
			wantKind(t, err, test.kind)
		})
	}
}

func TestConfiguredLimits(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier := p.ready(t, identity.WithMaxTokenBytes(500), identity.WithMaxRoles(2), identity.WithMaxClaimDepth(3))
	wantCall(t, verifier, p.token(object{"roles": []string{"a", "b", "a"}, "a": nested(2)}), "")
	wantCall(t, verifier, p.token(object{"a": strings.Repeat("x", 500)}), "the limit is 500")
	wantCall(t, verifier, p.token(object{"roles": numbered(3)}), "the limit is 2")
	wantCall(t, verifier, p.token(object{"a": nested(3)}), "the limit is 3")

	_, err := verifier.Claims(toStruct(object{"a": nested(2)}))
	wantRefusal(t, err, "")
	for _, claims := range []object{{"roles": numbered(3)}, {"a": nested(3)}, {"a": [][]object{{{}}}}} {
		_, err = verifier.Claims(toStruct(claims))
		wantKind(t, err, identity.ErrTooMany)
	}
}

func TestTrailingSlashInToken(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier, token := p.ready(t), p.token(object{"iss": p.url + "/"})
	wantCall(t, verifier, token, "only by a trailing slash")
	wantCall(t, verifier, token, "only by a trailing slash")
	if log := p.log.String(); strings.Count(log, "trailing slash") != 1 || strings.Contains(log, token) {
		t.Errorf("want one line about the slash, and no token, in the log:\n%s", log)
	}
}

func TestCachedTokenExpires(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier, token := p.ready(t), p.token(nil)
	principal := must(call(t, verifier, bearer(token)))
	if want := start.Add(61 * time.Minute); !principal.Expires.Equal(want) || principal.Issuer != p.url {
		t.Errorf("got the expiry %v and issuer %q, want %v and %q", principal.Expires, principal.Issuer, want, p.url)
	}
	p.advance(61*time.Minute - 1)
	if must(call(t, verifier, bearer(token))) != principal {
		t.Error("the token was verified twice")
	}
	p.advance(1)
	wantCall(t, verifier, token, "expired")
}

func TestConfiguration(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	further := func(url, prefix string) identity.Option {
		return identity.WithIssuer(identity.Issuer{URL: url, Audience: "api", ClaimNames: identity.ClaimNames{Prefix: prefix}})
	}
	for name, test := range map[string]struct {
		url, refusal string
		options      []identity.Option
	}{
		"https":               {url: "https://idp.test/realm"},
		"http on localhost":   {url: "http://localhost:1"},
		"http on ::1":         {url: "http://[::1]:1"},
		"no issuer":           {refusal: "no issuer is configured"},
		"no scheme":           {url: "idp.test", refusal: "not a URL"},
		"http elsewhere":      {url: "http://idp.test", refusal: "--allow-http-issuer"},
		"named like loopback": {url: "http://127.0.0.1.idp.test", refusal: "not https"},
		"password":            {url: "https://a:" + "secret@idp.test", refusal: `a:xxxxx@idp.test" must have no credentials`},
		"discovery URL":       {url: "https://idp.test/.well-known/openid-configuration", refusal: "leave out"},
		"no audience":         {p.url, "no audience", []identity.Option{identity.WithIssuer(identity.Issuer{URL: "https://b.test"})}},
		"no prefix":           {p.url, "needs a prefix", []identity.Option{further("https://b.test", "")}},
		"listed twice":        {p.url, "listed twice", []identity.Option{further(p.url, "b/")}},
		"same prefix":         {p.url, "neither may start", []identity.Option{further("https://b.test", "b/"), further("https://c.test", "b/")}},
		"nested prefixes":     {p.url, "neither may start", []identity.Option{further("https://b.test", "b/c/"), further("https://c.test", "b/")}},
		"prefix role:":        {p.url, `read as "role:"`, []identity.Option{further("https://b.test", "role:")}},
		"prefix with a star":  {p.url, "star", []identity.Option{further("https://b.test", "b*")}},
		"negative limit":      {p.url, "negative", []identity.Option{identity.WithMaxRoles(-1)}},
		"bad public URL":      {p.url, "public URL", []identity.Option{identity.WithPublicURL("/authz")}},
		"zero options":        {p.url, "", []identity.Option{identity.WithPublicURL(""), identity.WithClock(nil), identity.WithLogger(nil), identity.WithHTTPClient(nil)}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			verifier, err := identity.NewVerifier(identity.Issuer{URL: test.url, Audience: "api"}, p.options(test.options...)...)
			if err == nil {
				verifier.Close()
				verifier.Close()
			}
			wantRefusal(t, err, test.refusal)
		})
	}
}
