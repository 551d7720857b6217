package devissuer_test

import (
	"cmp"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/test/issuertest"
)

// outcome returns a token's subjects, or why it is refused.
func outcome(t *testing.T, verifier *identity.Verifier, token string) string {
	t.Helper()
	principal, err := verifier.Verify(t.Context(), token)
	if err != nil {
		return err.Error()
	}
	return strings.Join(principal.Subjects(), " ")
}

func TestMintAndFetch(t *testing.T) {
	t.Parallel()
	issuer := issuertest.Start(t)
	verifier := issuer.Verifier(t)
	claim := func(name string, value *structpb.Value) *structpb.Struct {
		return &structpb.Struct{Fields: map[string]*structpb.Value{name: value}}
	}
	for name, test := range map[string]struct {
		token devissuer.Token
		want  string
	}{
		"user":                   {devissuer.Token{Subject: "alice", Roles: []string{"b c", "a"}}, "role:a role:b c user:alice role:unknown"},
		"user named like client": {devissuer.Token{Subject: "shop", ClientID: "shop"}, "user:shop client:shop role:unknown"},
		"machine":                {devissuer.Token{ClientID: "batch", Roles: []string{"a"}}, "role:a client:batch role:unknown"},
		"default client":         {devissuer.Token{Roles: []string{"a"}}, "role:a client:dev role:unknown"},
		"claims win":             {devissuer.Token{Subject: "alice", Claims: claim("sub", structpb.NewStringValue("bob"))}, "user:bob role:unknown"},
		"null removes":           {devissuer.Token{Subject: "alice", Claims: claim("exp", structpb.NewNullValue())}, "the token has no expiry"},
		"expired":                {devissuer.Token{Subject: "alice", Lifetime: -time.Hour}, "the token expired"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			minted, err := issuer.Mint(test.token)
			if err != nil {
				t.Fatal(err)
			}
			fetched, err := devissuer.Fetch(t.Context(), nil, issuer.URL(), test.token)
			if err != nil {
				t.Fatal(err)
			}
			for _, token := range []string{minted, fetched} {
				if got := outcome(t, verifier, token); !strings.HasPrefix(got, test.want) {
					t.Errorf("got %q, want %q", got, test.want)
				}
			}
		})
	}
}

func TestMountedUnderAPath(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"/dev", "/dev/"} {
		mux := http.NewServeMux()
		server := httptest.NewServer(mux)
		t.Cleanup(server.Close)
		_, err := devissuer.Fetch(t.Context(), server.Client(), server.URL+path, devissuer.Token{})
		if err == nil || !strings.Contains(err.Error(), "started with --dev?") {
			t.Errorf("without an issuer, got the error %v", err)
		}
		issuer, err := devissuer.New(server.URL + path)
		if err != nil {
			t.Fatal(err)
		}
		mux.Handle("/dev/", issuer)
		token, err := devissuer.Fetch(t.Context(), server.Client(), issuer.URL(), devissuer.Token{ClientID: "admin"})
		if err != nil {
			t.Fatal(err)
		}
		verifier := (&issuertest.Issuer{Issuer: issuer}).Verifier(t)
		if got := outcome(t, verifier, token); got != "role:admin client:admin role:unknown" {
			t.Errorf("got %q", got)
		}
		if got := verifier.Status()[0].Discovery.TokenEndpoint; got != server.URL+"/dev/token" {
			t.Errorf("got the token endpoint %q", got)
		}
	}
}

func TestNewNeedsLoopback(t *testing.T) {
	t.Parallel()
	for _, url := range []string{"", "localhost:8080", "https://idp.test"} {
		if _, err := devissuer.New(url); err == nil {
			t.Errorf("%q was accepted", url)
		}
	}
}

func TestTokenEndpoint(t *testing.T) {
	t.Parallel()
	issuer := issuertest.Start(t)
	verifier := issuer.Verifier(t)
	const grant, admin = "grant_type=client_credentials", "role:admin client:admin role:unknown"
	for name, test := range map[string]struct {
		method, form, peer, host, header, value, want string
	}{
		"form credentials": {want: admin},
		"Basic":            {form: grant, header: "Authorization", value: "Basic YSUyRmI6eA==", want: "role:a/b client:a/b role:unknown"},
		"IPv6":             {peer: "[::1]:1", host: "[::1]:8080", want: admin},
		"own origin":       {header: "Origin", value: "http://localhost:8080", want: admin},
		"foreign origin":   {header: "Origin", value: "http://localhost:3000", want: "access_denied"},
		"null origin":      {header: "Origin", value: "null", want: "access_denied"},
		"foreign host":     {host: "localhost.idp.test:8080", want: "access_denied"},
		"foreign peer":     {peer: "192.0.2.1:1", want: "access_denied"},
		"through a proxy":  {header: "X-Forwarded-For", value: "192.0.2.1", want: "access_denied"},
		"GET":              {method: http.MethodGet, want: "invalid_request"},
		"another grant":    {form: "grant_type=password", want: "unsupported_grant_type"},
		"nobody":           {form: grant, want: "invalid_request"},
		"bad lifetime":     {form: grant + "&subject=a&lifetime=1", want: "invalid_request"},
		"bad claims":       {form: grant + "&subject=a&claims=[]", want: "invalid_request"},
		"bad proof":        {header: "Dpop", value: "junk", want: "invalid_dpop_proof"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			form := cmp.Or(test.form, grant+"&client_id=admin&client_secret=any")
			request := httptest.NewRequestWithContext(t.Context(), cmp.Or(test.method, http.MethodPost), "/token", strings.NewReader(form))
			request.RemoteAddr, request.Host = cmp.Or(test.peer, "127.0.0.1:1"), cmp.Or(test.host, "localhost:8080")
			request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, test.header: {test.value}}
			response := httptest.NewRecorder()
			issuer.ServeHTTP(response, request)

			token, got := readTokenReply(t, response)
			if token != "" {
				got = outcome(t, verifier, token)
			}
			if got != test.want || (response.Code == http.StatusOK) != (token != "") {
				t.Errorf("got %q with status %d, want %q", got, response.Code, test.want)
			}
		})
	}
}
