package devissuer

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// keyMembers are the members of a JSON Web Key that its thumbprint covers, in
// the order of RFC 7638.
type keyMembers struct {
	Curve    string `json:"crv,omitempty"`
	Exponent string `json:"e,omitempty"`
	Type     string `json:"kty"`
	Modulus  string `json:"n,omitempty"`
	X        string `json:"x,omitempty"`
	Y        string `json:"y,omitempty"`
}

func (k keyMembers) thumbprint() (string, error) {
	canonical, err := json.Marshal(k)
	digest := sha256.Sum256(canonical)
	return encode(digest[:]), err
}

type publicKey struct {
	keyMembers

	ID        string `json:"kid"`
	Use       string `json:"use"`
	Algorithm string `json:"alg"`
}

func newPublicKey(key *ecdsa.PublicKey) (publicKey, error) {
	point, err := key.Bytes() // 0x04, x, y
	if err != nil {
		return publicKey{}, fmt.Errorf("encode the public key: %w", err)
	}
	members := keyMembers{Type: "EC", Curve: "P-256", X: encode(point[1:33]), Y: encode(point[33:])}
	id, err := members.thumbprint()
	return publicKey{keyMembers: members, ID: id, Use: "sig", Algorithm: "ES256"}, err
}

// proofThumbprint returns the thumbprint of the key in a DPoP proof. It checks
// no signature: the caller may have any token it likes, and one that is bound
// to somebody else's key is of no use to it.
func proofThumbprint(proof string) (string, error) {
	segment, _, _ := strings.Cut(proof, ".")
	data, err := base64.RawURLEncoding.DecodeString(segment)
	var header struct {
		Key keyMembers `json:"jwk"`
	}
	if err != nil || json.Unmarshal(data, &header) != nil || header.Key.X+header.Key.Modulus == "" {
		return "", errors.New("the DPoP proof has no public key in its header")
	}
	return header.Key.thumbprint()
}
