package identity_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/identity"
)

func toStruct(claims object) *structpb.Struct {
	result := &structpb.Struct{}
	if err := result.UnmarshalJSON(must(json.Marshal(claims))); err != nil {
		panic(err)
	}
	return result
}

// wantSubjects takes the subjects before role:unknown, joined by commas.
func wantSubjects(tb testing.TB, principal *identity.Principal, want string) {
	tb.Helper()
	if diff := cmp.Diff(strings.Split(strings.TrimPrefix(want+",role:unknown", ","), ","), principal.Subjects()); diff != "" {
		tb.Errorf("subjects (-want +got):\n%s", diff)
	}
}

type claimsCase struct {
	names         identity.ClaimNames
	audienceClaim string
	claims        object
	want, refusal string
}

// runClaims checks each case as a token, and that its bare claims read the same.
func runClaims(t *testing.T, cases map[string]claimsCase) {
	t.Helper()
	p := newProvider(t)
	for name, test := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			issuer := p.config()
			issuer.ClaimNames, issuer.AudienceClaim = test.names, test.audienceClaim
			principal, err := call(t, p.verifier(t, issuer), bearer(p.token(test.claims)))
			wantRefusal(t, err, test.refusal)
			if err == nil {
				wantSubjects(t, principal, test.want)
				wantSubjects(t, must(test.names.Principal(principal.Claims)), test.want)
			}
		})
	}
}

func roleClaims(names ...string) identity.ClaimNames { return identity.ClaimNames{Roles: names} }

func TestRoles(t *testing.T) {
	t.Parallel()
	realm, overage := object{"roles": []string{"a"}}, object{"groups": "src1"}
	runClaims(t, map[string]claimsCase{
		"first default only":       {claims: object{"realm_access": realm, "roles": "b"}, want: "role:a,user:alice"},
		"first default is empty":   {claims: object{"realm_access": object{"roles": []string{}}, "roles": "b"}, want: "user:alice"},
		"second default":           {claims: object{"realm_access": object{}, "roles": "b"}, want: "role:b,user:alice"},
		"configured are united":    {names: roleClaims("x", "y", "z"), claims: object{"realm_access": realm, "x": []string{"d", "c"}, "y": "c"}, want: "role:c,role:d,user:alice"},
		"URL as name":              {names: roleClaims("https://example.com/roles"), claims: object{"https://example.com/roles": "a"}, want: "role:a,user:alice"},
		"dots within a path":       {names: roleClaims("resource_access.my.app.roles"), claims: object{"resource_access": object{"my": object{}, "my.app": realm}}, want: "role:a,user:alice"},
		"literal key first":        {claims: object{"realm_access.roles": "b", "realm_access": realm}, want: "role:b,user:alice"},
		"spaces stay":              {claims: object{"roles": "Domain Admins"}, want: "role:Domain Admins,user:alice"},
		"scope and scp split":      {names: roleClaims("scope", "scp"), claims: object{"scope": "a  b", "scp": []string{"c"}}, want: "role:a,role:b,role:c,user:alice"},
		"already prefixed":         {claims: object{"roles": []string{"role:a", "a", "role:", "", "unknown"}}, want: "role:a,user:alice"},
		"prefixed twice":           {claims: object{"roles": "role:role:a"}, refusal: `repeats "role:"`},
		"posing as a user":         {claims: object{"roles": "user:bob"}, want: "role:user:bob,user:alice"},
		"numbers":                  {claims: object{"roles": []int{1000000}}, want: "role:1000000,user:alice"},
		"object":                   {claims: object{"roles": object{"admin": false}}, refusal: `"roles" holds an object`},
		"object in the list":       {claims: object{"roles": []any{"a", object{"name": "b"}}}, refusal: `"roles" holds an object`},
		"Zitadel":                  {claims: object{"roles": object{"a": object{"1": "acme.test"}, "value": object{"2": "b.test"}}}, want: "role:a,role:value,user:alice"},
		"Zitadel, in a list":       {claims: object{"roles": []any{object{"a": object{"1": "acme.test"}}, "b"}}, want: "role:a,role:b,user:alice"},
		"keys that are true":       {claims: object{"roles": object{"a": true}}, want: "role:a,user:alice"},
		"no keys":                  {claims: object{"roles": object{}}, want: "user:alice"},
		"SCIM":                     {claims: object{"roles": []object{{"value": "a", "display": "A", "primary": true}, {"value": 7}}}, want: "role:7,role:a,user:alice"},
		"SCIM without a value":     {claims: object{"roles": []object{{"display": "A"}}}, refusal: `member "display" is not a role`},
		"SCIM with a list":         {claims: object{"roles": []object{{"value": []string{"a"}}}}, refusal: "holds a list"},
		"path one step short":      {names: roleClaims("realm_access"), claims: object{"realm_access": realm}, refusal: `member "roles" is not a role`},
		"path two steps short":     {names: roleClaims("resource_access"), claims: object{"resource_access": object{"api": realm}}, refusal: `member "api" is not a role`},
		"overage":                  {names: roleClaims("roles", "groups"), claims: object{"_claim_names": overage}, refusal: `"groups" and sent the overage marker _claim_names`},
		"hasgroups":                {names: roleClaims("groups"), claims: object{"hasgroups": true}, refusal: "marker hasgroups"},
		"overage of a default":     {claims: object{"_claim_names": object{"roles": "src1"}}, refusal: "marker _claim_names"},
		"overage of another claim": {claims: object{"_claim_names": overage, "hasgroups": true}, want: "user:alice"},
	})
}

func TestIDs(t *testing.T) {
	t.Parallel()
	email := identity.ClaimNames{User: "email"}
	runClaims(t, map[string]claimsCase{
		"azp first":              {claims: object{"azp": "a", "client_id": "b"}, want: "user:alice,client:a"},
		"client_id":              {claims: object{"client_id": "b"}, want: "user:alice,client:b"},
		"posing as a role":       {claims: object{"sub": "role:admin"}, want: "user:role:admin"},
		"whole number":           {claims: object{"sub": 123456789012}, want: "user:123456789012"},
		"long number":            {claims: object{"sub": json.Number("9007199254740993")}, want: "user:9007199254740993"},
		"rounded number":         {claims: object{"sub": json.Number("1e30")}, refusal: "rounded number"},
		"fraction":               {claims: object{"sub": 1.5}, refusal: "a fraction"},
		"list":                   {claims: object{"sub": []string{"alice"}, "azp": "a"}, refusal: `"sub" holds a list`},
		"boolean client":         {claims: object{"azp": true}, refusal: `"azp" holds a boolean`},
		"empty sub":              {claims: object{"sub": "", "azp": "a"}, refusal: `"sub" is empty`},
		"null sub":               {claims: object{"sub": json.RawMessage("null"), "azp": "a"}, refusal: `"sub" is empty`},
		"verified e-mail":        {names: email, claims: object{"email": "a@b.test", "email_verified": true}, want: "user:a@b.test"},
		"verified, as text":      {names: email, claims: object{"email": "a@b.test", "email_verified": "true"}, want: "user:a@b.test"},
		"unverified e-mail":      {names: email, claims: object{"email": "a@b.test", "email_verified": "false"}, refusal: "email_verified"},
		"unchecked e-mail":       {names: email, claims: object{"email": "a@b.test"}, refusal: "email_verified"},
		"user claim missing":     {names: email, claims: object{"azp": "a"}, refusal: `user claim "email" is missing`},
		"machine needs no email": {names: email, claims: object{"sub": "a", "azp": "a"}, want: "client:a"},
		"no sub":                 {claims: object{"sub": nil, "azp": "a", "roles": "r"}, want: "role:r,client:a"},
		"no sub, own user claim": {names: identity.ClaimNames{User: "login"}, claims: object{"sub": nil, "azp": "a", "login": "bob"}, want: "user:bob,client:a"},
		"prefix":                 {names: identity.ClaimNames{Prefix: "p/"}, claims: object{"azp": "a", "roles": "role:r"}, want: "role:p/r,user:p/alice,client:p/a"},
	})
}

// TestProviders has the token shapes and the settings of docs/providers.md.
func TestProviders(t *testing.T) {
	t.Parallel()
	var (
		keycloak = object{"sub": "f3a1", "azp": "Shop", "aud": []string{"api", "account"}, "typ": "Bearer", "email_verified": false, "realm_access": object{"roles": []string{"r"}}}
		service  = with(keycloak, object{"preferred_username": "service-account-shop", "client_id": "Shop", "clientHost": "127.0.0.1"})
		byName   = identity.ClaimNames{User: "preferred_username", Roles: []string{"realm_access.roles", "resource_access.api.roles"}}
		auth0    = roleClaims("https://example.com/roles", "permissions")
		entra    = identity.ClaimNames{User: "oid", Client: []string{"azp", "appid"}}
		okta     = identity.ClaimNames{User: "uid", Client: []string{"cid"}, Roles: []string{"groups"}}
		cognito  = roleClaims("cognito:groups")
	)
	runClaims(t, map[string]claimsCase{
		"Keycloak user":                 {claims: with(keycloak, object{"preferred_username": "alice", "sid": "s"}), want: "role:r,user:f3a1,client:Shop"},
		"Keycloak user by name":         {names: byName, claims: with(keycloak, object{"preferred_username": "alice", "resource_access": object{"api": object{"roles": "s"}}}), want: "role:r,role:s,user:alice,client:Shop"},
		"Keycloak service account":      {names: byName, claims: service, want: "role:r,client:Shop"},
		"Keycloak user named like one":  {claims: with(service, object{"clientHost": nil}), want: "role:r,user:f3a1,client:Shop"},
		"Keycloak user without sub":     {claims: object{"sub": nil, "azp": "shop", "sid": "s"}, refusal: `claim "sid" shows the token to be a user's`},
		"Auth0 user":                    {names: auth0, claims: object{"sub": "auth0|1", "azp": "c", "gty": "password", "https://example.com/roles": []string{"r"}}, want: "role:r,user:auth0|1,client:c"},
		"Auth0 machine":                 {names: auth0, claims: object{"sub": "c@clients", "azp": "c", "gty": "client-credentials", "permissions": []string{"read:x"}}, want: "role:read:x,client:c"},
		"Auth0 machine, RFC 9068":       {names: auth0, claims: object{"sub": "c@clients", "client_id": "c"}, want: "client:c"},
		"Auth0 another client's sub":    {names: auth0, claims: object{"sub": "d@clients", "azp": "c"}, want: "user:d@clients,client:c"},
		"Entra user":                    {names: entra, claims: object{"sub": "pairwise", "oid": "o", "azp": "c", "scp": "x", "name": "Alice", "roles": []string{"r"}}, want: "role:r,user:o,client:c"},
		"Entra app":                     {names: entra, claims: object{"sub": "o", "oid": "o", "azp": "c", "idtyp": "app", "roles": []string{"r"}}, want: "role:r,client:c"},
		"Entra app, version 1":          {names: entra, claims: object{"sub": "o", "oid": "o", "appid": "c", "idtyp": "app"}, want: "client:c"},
		"Entra app without idtyp":       {names: entra, claims: object{"sub": "o", "oid": "o", "azp": "c"}, want: "user:o,client:c"},
		"Entra app, no client claim":    {claims: object{"sub": "o", "appid": "c", "idtyp": "app"}, refusal: "holds its client id"},
		"Entra idtyp user":              {claims: object{"sub": "c", "azp": "c", "idtyp": "user"}, want: "user:c,client:c"},
		"Okta user":                     {names: okta, claims: object{"sub": "alice@example.com", "uid": "00u1", "cid": "0oa1", "groups": []string{"Everyone"}}, want: "role:Everyone,user:00u1,client:0oa1"},
		"Okta machine":                  {names: okta, claims: object{"sub": "0oa1", "cid": "0oa1", "scp": []string{"x"}}, want: "client:0oa1"},
		"Okta user named like a client": {names: identity.ClaimNames{Client: okta.Client}, claims: object{"sub": "0oa1", "uid": "00u1", "cid": "0oa1"}, want: "user:0oa1,client:0oa1"},
		"Cognito user":                  {names: cognito, audienceClaim: "client_id", claims: object{"aud": nil, "sub": "u", "client_id": "api", "username": "alice", "cognito:groups": []string{"r"}}, want: "role:r,user:u,client:api"},
		"Cognito machine":               {names: cognito, audienceClaim: "client_id", claims: object{"aud": nil, "sub": "api", "client_id": "api", "auth_time": 1}, want: "client:api"},
		"Cognito ID token":              {names: cognito, audienceClaim: "client_id", claims: object{"token_use": "id"}, refusal: `no audience in claim "client_id"`},
	})
}

func TestGoogleServiceAccountCannotDropItsUserClaim(t *testing.T) {
	t.Parallel()
	bare := object{"iss": "https://accounts.google.com", "sub": "1120", "azp": "1120"}
	byEmail := identity.ClaimNames{User: "email"}
	wantSubjects(t, must(identity.ClaimNames{}.Principal(toStruct(bare))), "client:1120")
	wantSubjects(t, must(byEmail.Principal(toStruct(with(bare, object{"email": "a@b.test", "email_verified": true})))), "user:a@b.test,client:1120")
	_, err := byEmail.Principal(toStruct(bare))
	wantRefusal(t, err, `user claim "email" is missing`)
}

func TestLongIntegersKeepTheirDigits(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	token := p.token(object{"n": json.RawMessage(`[9007199254740991, 9007199254740993, -123456789012345678901234567890, 0.5, true, null]`)})
	got := must(call(t, p.ready(t), bearer(token))).Claims.AsMap()["n"]
	if diff := cmp.Diff([]any{9007199254740991.0, "9007199254740993", "-123456789012345678901234567890", 0.5, true, nil}, got); diff != "" {
		t.Error(diff)
	}
}

func TestClaimsThatNameNobody(t *testing.T) {
	t.Parallel()
	principal := must(identity.ClaimNames{Prefix: "p/"}.Principal(toStruct(object{"roles": "a", "email": "a@b.test"})))
	if got := principal.Type + principal.ID + principal.Name(); got != "" {
		t.Errorf("the claims named %q", got)
	}
	wantSubjects(t, principal, "role:p/a")
	wantSubjects(t, must(identity.ClaimNames{}.Principal(nil)), "")
}

func TestChangedCopy(t *testing.T) {
	t.Parallel()
	changed := *must(identity.ClaimNames{}.Principal(toStruct(object{"sub": "alice", "roles": "admin"})))
	changed.ID, changed.Roles = "bob", nil
	wantSubjects(t, &changed, "user:bob")
}

func TestContext(t *testing.T) {
	t.Parallel()
	for _, want := range []*identity.Principal{{Type: "user", ID: "alice"}, nil} {
		if got, ok := identity.FromContext(identity.NewContext(t.Context(), want)); got != want || ok != (want != nil) {
			t.Errorf("got %v, %v, want %v", got, ok, want)
		}
	}
}

func TestSeveralIssuers(t *testing.T) {
	t.Parallel()
	first, second := newProvider(t), newProvider(t)
	partner := second.config()
	partner.Prefix = "partner/"
	verifier := first.ready(t, identity.WithIssuer(partner), identity.WithHTTPClient(&http.Client{Transport: first.server.Client().Transport}))

	all := object{"azp": "app", "roles": "admin"}
	wantSubjects(t, must(call(t, verifier, bearer(first.token(all)))), "role:admin,user:alice,client:app")
	wantSubjects(t, must(call(t, verifier, bearer(second.token(all)))), "role:partner/admin,user:partner/alice,client:partner/app")
	wantSubjects(t, must(verifier.Claims(toStruct(second.claims(nil)))), "user:partner/alice")
	wantSubjects(t, must(verifier.Claims(toStruct(object{"iss": "other", "sub": "alice"}))), "user:alice")
	wantCall(t, verifier, second.sign(nil, first.claims(nil)), "signature does not match")

	for _, posing := range []object{{"sub": "partner/alice"}, {"azp": "partner/app"}, {"roles": "partner/admin"}, {"roles": "role:partner/admin"}} {
		wantCall(t, verifier, first.token(posing), `has the prefix "partner/", which belongs to`)
		_, err := verifier.Claims(toStruct(posing))
		wantRefusal(t, err, "which belongs to")
	}
}
