package identity

import (
	"strings"

	"google.golang.org/protobuf/types/known/structpb"
)

// userOnlyClaims are claims that providers give to users and not to clients.
var userOnlyClaims = []string{
	"preferred_username", "email", "name", "given_name", "family_name", "sid", "amr", // OpenID Connect
	"upn", "unique_name", // Entra
	"uid",                          // Okta
	"username", "cognito:username", // Cognito
}

// isMachine reports whether the claims are those of a client that acts for
// itself. No standard claim says so. A user taken for a client would escape
// the denies that name them, so any sign of a user outweighs the rest.
func isMachine(claims *structpb.Struct, sub, user, client string) bool {
	switch {
	case isKeycloakServiceAccount(claims, client):
		return true
	case userOnlyClaim(claims) != "":
		return false
	case text(claims, "idtyp") == "app", text(claims, "gty") == "client-credentials": // Entra, Auth0
		return true
	}
	// Otherwise the claims must name only the client itself. That covers RFC 9068,
	// Okta, Cognito and, with its suffix, Auth0.
	isClient := func(name string) bool { return name == "" || name == client || name == client+"@clients" }
	return client != "" && isClient(sub) && isClient(user)
}

// isKeycloakServiceAccount does not trust the name alone, which a user might
// choose. Keycloak adds the client's address in the client-credentials grant.
func isKeycloakServiceAccount(claims *structpb.Struct, client string) bool {
	return client != "" &&
		text(claims, "preferred_username") == "service-account-"+strings.ToLower(client) &&
		(text(claims, "clientHost") != "" || text(claims, "clientAddress") != "")
}

func isGoogle(claims *structpb.Struct) bool {
	return strings.TrimPrefix(text(claims, "iss"), "https://") == "accounts.google.com"
}

// userOnlyClaim names a claim that shows the claims to be a user's, or returns "".
func userOnlyClaim(claims *structpb.Struct) string {
	if text(claims, "idtyp") == "user" {
		return "idtyp"
	}
	for _, claim := range userOnlyClaims {
		if !isNull(claims.GetFields()[claim]) {
			return claim
		}
	}
	return ""
}
