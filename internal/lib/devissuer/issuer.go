// Package devissuer is a small OpenID Connect issuer for development and tests.
// It gives any token to any program on the same machine.
package devissuer

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
)

const (
	// Audience is the audience of every token.
	Audience = "postern"

	defaultClientID = "dev"
	defaultLifetime = time.Hour
)

// An Issuer signs tokens with a key that lives as long as it does. It is an
// [net/http.Handler], and safe for concurrent use.
type Issuer struct {
	url       string
	path      string // of url, without a final slash
	key       *ecdsa.PrivateKey
	publicKey publicKey
	now       func() time.Time
	grants    pendingGrants
}

// An Option configures an [Issuer].
type Option func(*Issuer)

// WithClock sets the clock that dates tokens. The default is [time.Now].
func WithClock(now func() time.Time) Option {
	return func(issuer *Issuer) { issuer.now = now }
}

// New returns an issuer with a fresh key. It expects to be served at issuerURL,
// which must be on loopback, and to see request paths unstripped.
func New(issuerURL string, opts ...Option) (*Issuer, error) {
	parsed, err := url.Parse(issuerURL)
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || !isLoopback(parsed.Host) {
		return nil, fmt.Errorf("the development issuer needs a loopback URL such as http://127.0.0.1:8080/dev, not %q", issuerURL)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("generate a signing key: %w", err)
	}
	public, err := newPublicKey(&key.PublicKey)
	if err != nil {
		return nil, err
	}
	issuer := &Issuer{url: issuerURL, path: strings.TrimSuffix(parsed.Path, "/"), key: key, publicKey: public, now: time.Now}
	for _, opt := range opts {
		opt(issuer)
	}
	return issuer, nil
}

// URL returns the issuer's name, exactly as it was given to [New].
func (i *Issuer) URL() string { return i.url }

// Token describes a token to mint.
type Token struct {
	// Subject is the user. Without one the token is a machine token, and its
	// ClientID defaults to "dev".
	Subject, ClientID string
	// Roles go in the claim "roles".
	Roles []string
	// Claims are laid over the rest. A null removes the claim.
	Claims *structpb.Struct
	// Lifetime defaults to an hour. A negative one gives an expired token.
	Lifetime time.Duration
}

func (t Token) lifetime() time.Duration { return cmp.Or(t.Lifetime, defaultLifetime) }

// Mint returns a signed token.
func (i *Issuer) Mint(token Token) (string, error) {
	header, err := json.Marshal(map[string]string{"alg": "ES256", "typ": "JWT", "kid": i.publicKey.ID})
	if err != nil {
		return "", err
	}
	// encoding/json writes whole numbers such as exp without an exponent.
	payload, err := json.Marshal(i.claims(token).AsMap())
	if err != nil {
		return "", fmt.Errorf("encode the claims: %w", err)
	}
	signed := encode(header) + "." + encode(payload)
	digest := sha256.Sum256([]byte(signed))
	r, s, err := ecdsa.Sign(rand.Reader, i.key, digest[:])
	if err != nil {
		return "", fmt.Errorf("sign the token: %w", err)
	}
	var signature [64]byte
	r.FillBytes(signature[:32])
	s.FillBytes(signature[32:])
	return signed + "." + encode(signature[:]), nil
}

func (i *Issuer) claims(token Token) *structpb.Struct {
	now := i.now()
	claims := map[string]*structpb.Value{
		"iss": structpb.NewStringValue(i.url),
		"aud": structpb.NewStringValue(Audience),
		"jti": structpb.NewStringValue(rand.Text()),
		"iat": structpb.NewNumberValue(float64(now.Unix())),
		"exp": structpb.NewNumberValue(float64(now.Add(token.lifetime()).Unix())),
	}
	if token.Subject == "" {
		token.ClientID = cmp.Or(token.ClientID, defaultClientID)
	} else {
		claims["sub"] = structpb.NewStringValue(token.Subject)
		claims["preferred_username"] = claims["sub"]
	}
	if token.ClientID != "" {
		claims["azp"] = structpb.NewStringValue(token.ClientID)
	}
	if len(token.Roles) > 0 {
		roles := &structpb.ListValue{}
		for _, role := range token.Roles {
			roles.Values = append(roles.Values, structpb.NewStringValue(role))
		}
		claims["roles"] = structpb.NewListValue(roles)
	}
	for name, value := range token.Claims.GetFields() {
		if _, null := value.GetKind().(*structpb.Value_NullValue); null {
			delete(claims, name)
		} else {
			claims[name] = value
		}
	}
	return &structpb.Struct{Fields: claims}
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }
