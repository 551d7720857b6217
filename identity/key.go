package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// keyKinds lists the accepted algorithms, each with the kind of key it needs.
var keyKinds = map[string]string{
	"RS256": "RSA", "RS384": "RSA", "RS512": "RSA",
	"PS256": "RSA", "PS384": "RSA", "PS512": "RSA",
	"ES256": "P-256", "ES384": "P-384", "ES512": "P-521",
	"EdDSA": "Ed25519", "Ed25519": "Ed25519",
}

// canonicalAlgorithm gives Ed25519 (RFC 9864) its older name, the only one that jwx
// knows. On an Ed25519 key, both are the same algorithm.
func canonicalAlgorithm(name string) string {
	if name == "Ed25519" {
		return "EdDSA"
	}
	return name
}

const (
	minRSABits = 2048
	maxRSABits = 8192 // A proof carries its own key, so the sender chooses the cost of verifying it.
)

// A key is a public key that can verify signatures.
type key struct {
	keyName

	kind   string
	public crypto.PublicKey
	// withdrawn is set when the key leaves its issuer's set, and invalidates the cached
	// tokens that it signed.
	withdrawn atomic.Bool
}

// keyName is what must stay the same for a key to count as still published.
type keyName struct{ id, algorithm, thumbprint string }

// parseKey reads a JSON Web Key, or says why it is unusable.
func parseKey(data []byte) (*key, error) {
	parsed, err := jwk.ParseKey(data)
	if err != nil {
		return nil, fmt.Errorf("the key cannot be read: %s", quote(err.Error()))
	}
	if use := parsed.KeyUsage(); use != "" && use != "sig" {
		return nil, fmt.Errorf("the key's use is %s", quote(use))
	}
	if ops := parsed.KeyOps(); len(ops) > 0 && !slices.Contains(ops, jwk.KeyOpVerify) {
		return nil, errors.New("the key's key_ops lack verify")
	}
	k := &key{keyName: keyName{id: parsed.KeyID(), algorithm: parsed.Algorithm().String()}}
	if private, err := jwk.IsPrivateKey(parsed); private || err != nil {
		return nil, errors.New("the key is private or symmetric")
	}
	if err := parsed.Raw(&k.public); err != nil {
		return nil, fmt.Errorf("the key cannot be read: %s", quote(err.Error()))
	}
	k.kind, err = kindOf(k.public)
	if err != nil {
		return nil, err
	}
	if k.algorithm != "" && keyKinds[k.algorithm] != k.kind {
		return nil, fmt.Errorf("the key's algorithm %s is no signature algorithm for %s", quote(k.algorithm), k.kind)
	}
	thumbprint, err := parsed.Thumbprint(crypto.SHA256)
	if err != nil {
		return nil, fmt.Errorf("the key has no thumbprint: %w", err)
	}
	k.thumbprint = base64.RawURLEncoding.EncodeToString(thumbprint)
	return k, nil
}

// kindOf also validates the key: jwx passes on coordinates of any length, and the
// code that uses them panics.
func kindOf(public crypto.PublicKey) (string, error) {
	switch public := public.(type) {
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return "", fmt.Errorf("the RSA key has %d bits, not %d to %d", bits, minRSABits, maxRSABits)
		}
		return "RSA", nil
	case *ecdsa.PublicKey:
		if _, err := public.Bytes(); err == nil {
			return public.Params().Name, nil
		}
	case ed25519.PublicKey:
		if len(public) == ed25519.PublicKeySize {
			return "Ed25519", nil
		}
	}
	return "", errors.New("the key is no valid RSA, ECDSA or Ed25519 public key")
}

// verifies reports whether the token's signature was made with this key, by an
// algorithm that the key is meant for.
func (k *key) verifies(token *jwt) bool {
	algorithm := canonicalAlgorithm(token.algorithm)
	if keyKinds[algorithm] != k.kind || (k.algorithm != "" && canonicalAlgorithm(k.algorithm) != algorithm) {
		return false
	}
	verifier, err := jws.NewVerifier(jwa.SignatureAlgorithm(algorithm))
	return err == nil && verifier.Verify(token.signed, token.signature, k.public) == nil
}
