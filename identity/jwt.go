package identity

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
)

// skew is how far another machine's clock may be from ours.
const skew = time.Minute

// A jwt is a token or a proof, parsed but not yet verified.
type jwt struct {
	header, claims *structpb.Struct
	algorithm      string
	signed         []byte
	signature      []byte
}

func parseJWT(compact string, maxDepth int) (*jwt, error) {
	if strings.HasPrefix(compact, "{") {
		return nil, errors.New("JSON serialization is not accepted, only a compact JWT")
	}
	if dots := strings.Count(compact, "."); dots != 2 {
		return nil, fmt.Errorf("not a signed JWT, which has 3 parts: found %d (opaque and encrypted tokens are not accepted)", dots+1)
	}
	parts := strings.Split(compact, ".")
	header, err := decodePart(parts[0], defaultLimits.depth)
	if err != nil {
		return nil, fmt.Errorf("header: %w", err)
	}
	token := &jwt{header: header, algorithm: text(header, "alg"), signed: []byte(parts[0] + "." + parts[1])}
	if _, known := keyKinds[token.algorithm]; !known {
		return nil, fmt.Errorf("the algorithm %s is not accepted, only RS, PS and ES 256, 384 or 512, EdDSA and Ed25519", quote(token.algorithm))
	}
	if header.GetFields()["crit"] != nil {
		return nil, errors.New("the header has crit, and no extension is understood")
	}
	token.claims, err = decodePart(parts[1], maxDepth)
	if err != nil {
		return nil, fmt.Errorf("claims: %w", err)
	}
	token.signature, err = decodeBase64(parts[2])
	if err != nil {
		return nil, fmt.Errorf("signature: %w", err)
	}
	return token, nil
}

func decodePart(part string, maxDepth int) (*structpb.Struct, error) {
	data, err := decodeBase64(part)
	if err != nil {
		return nil, err
	}
	return decodeObject(data, maxDepth)
}

func decodeBase64(part string) ([]byte, error) {
	data, err := base64.RawURLEncoding.Strict().DecodeString(part)
	if err != nil || strings.ContainsAny(part, "\r\n") { // The decoder skips line ends.
		return nil, errors.New("not base64url")
	}
	return data, nil
}

// mediaType returns typ in its short, lower-case form (RFC 7515, 4.1.9).
func (t *jwt) mediaType() string {
	return strings.TrimPrefix(strings.ToLower(text(t.header, "typ")), "application/")
}

// checkUse refuses what the issuer signed for another purpose than access. The claim
// at_hash is no sign of an ID token, since Dex puts it in access tokens too.
func (t *jwt) checkUse(issuer *Issuer) error {
	if issuer.RequireATJWT && t.mediaType() != "at+jwt" {
		return fmt.Errorf(`the token's type is %s, and this issuer's must be "at+jwt"`, quote(text(t.header, "typ")))
	}
	for _, claim := range []string{"typ", "token_use"} { // Keycloak, Cognito
		use := text(t.claims, claim)
		switch strings.ToLower(use) {
		case "id":
			if !issuer.AcceptIDTokens {
				return fmt.Errorf("claim %q shows an ID token, which may lack roles that are denied; send the access token", claim)
			}
		case "refresh", "offline", "logout":
			return fmt.Errorf("claim %q is %s, so this is no access token", claim, quote(use))
		}
	}
	return nil
}

// date reads a time claim. One that is absent gives the zero time.
func (t *jwt) date(claim string) (time.Time, error) {
	const year10000 = 253402300800
	value := t.claims.GetFields()[claim]
	if isNull(value) {
		return time.Time{}, nil
	}
	seconds, ok := value.GetKind().(*structpb.Value_NumberValue)
	if !ok || seconds.NumberValue < 0 || seconds.NumberValue >= year10000 {
		return time.Time{}, fmt.Errorf("claim %q is not a time in seconds since 1970", claim)
	}
	return time.UnixMilli(int64(seconds.NumberValue * 1000)).UTC(), nil
}

// checkTimes returns the time from which the token is refused.
func (t *jwt) checkTimes(now time.Time) (time.Time, error) {
	expiry, err := t.date("exp")
	switch {
	case err != nil:
		return time.Time{}, err
	case expiry.Unix() <= 0:
		return time.Time{}, errors.New(`the token has no expiry: claim "exp" is absent or 0`)
	case !now.Before(expiry.Add(skew)):
		return time.Time{}, fmt.Errorf("the token expired at %s; it is now %s", formatTime(expiry), formatTime(now))
	}
	for _, claim := range []string{"nbf", "iat"} {
		start, err := t.date(claim)
		if err != nil {
			return time.Time{}, err
		}
		if start.After(now.Add(skew)) {
			return time.Time{}, fmt.Errorf("the token is not valid yet: claim %q is %s; it is now %s", claim, formatTime(start), formatTime(now))
		}
	}
	return expiry.Add(skew), nil
}

func (t *jwt) checkAudience(claim string, accepted []string) error {
	var found []string
	for _, item := range items(lookup(t.claims, claim)) {
		if slices.Contains(accepted, item.GetStringValue()) {
			return nil
		}
		found = append(found, item.GetStringValue())
	}
	want := `"` + strings.Join(accepted, `" or "`) + `"`
	if len(found) == 0 {
		return fmt.Errorf("the token has no audience in claim %q; %s is expected", claim, want)
	}
	return fmt.Errorf("the token is for the audience %s, not %s", quote(strings.Join(found, ", ")), want)
}

// boundKey returns the thumbprint of the key that the token is bound to, or "".
func (t *jwt) boundKey() (string, error) {
	value := t.claims.GetFields()["cnf"]
	if isNull(value) {
		return "", nil
	}
	for method := range value.GetStructValue().GetFields() {
		if method != "jkt" && method != "kc-jkt-type" { // Keycloak's label for jkt binds nothing.
			return "", fmt.Errorf("the token is bound by cnf method %s, which cannot be checked; only jkt (DPoP) can", quote(method))
		}
	}
	thumbprint := text(value.GetStructValue(), "jkt")
	if thumbprint == "" {
		return "", errors.New(`claim "cnf" holds no key thumbprint (jkt)`)
	}
	return thumbprint, nil
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }
