package jose

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
)

// Purpose is what a JWK says of the use of its key (RFC 7517, 4.2 to 4.5).
type Purpose struct {
	KeyID string
	// Algorithm is the only one that the key is for, unless it is "".
	Algorithm Algorithm
}

// ReadPurpose returns a JWK's purpose. It fails if the JWK does not allow its key to
// verify signatures.
func ReadPurpose(jwk []byte, key crypto.PublicKey) (p Purpose, err error) {
	use, operations := "sig", []string{"verify"}
	err = decodeMembers(jwk, map[string]any{"kid": &p.KeyID, "alg": &p.Algorithm, "use": &use, "key_ops": &operations})
	if p.Algorithm == "Ed25519" { // WebCrypto's name for it.
		p.Algorithm = EdDSA
	}
	switch {
	case err != nil:
		return Purpose{}, fmt.Errorf("the JWK: %w", err)
	case use != "sig":
		return Purpose{}, errors.New(`the JWK's "use" is not "sig"`)
	case !slices.Contains(operations, "verify"):
		return Purpose{}, errors.New(`the JWK's "key_ops" lacks "verify"`)
	case p.Algorithm != "" && !p.Algorithm.suits(key):
		return Purpose{}, fmt.Errorf(`the JWK's "alg" is %.20q, but such a key is used with %s here`, p.Algorithm, AlgorithmFor(key))
	}
	return p, nil
}

// Allows fails if the JWK names another algorithm. This matters for an RSA key, which
// could be used with two (RFC 8725, 3.1).
func (p Purpose) Allows(algorithm Algorithm) error {
	if p.Algorithm != "" && p.Algorithm != algorithm {
		return fmt.Errorf("the JWT's alg is %s, but the key is for %s", algorithm, p.Algorithm)
	}
	return nil
}
