// Package jose reads, verifies and signs JWTs and JWKs. It is the only
// importer of jwx, and adds the checks that jwx leaves out.
package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

const maxToken = 16 << 10

// ErrSignature means that a token was not signed by the key it was tried with.
var ErrSignature = errors.New("the signature does not verify")

var base64url = base64.RawURLEncoding

// Algorithm names a signature algorithm (RFC 7518).
type Algorithm string

// The algorithms. Nothing symmetric is among them.
const (
	ES256K Algorithm = "ES256K"
	ES256  Algorithm = "ES256"
	ES384  Algorithm = "ES384"
	EdDSA  Algorithm = "EdDSA"
	RS256  Algorithm = "RS256"
	PS256  Algorithm = "PS256"
)

// Algorithms lists what Parse accepts.
var Algorithms = []Algorithm{ES256, ES256K, ES384, EdDSA, RS256, PS256}

// Header is a token's protected header.
type Header struct {
	Algorithm Algorithm       `json:"alg"`
	Type      string          `json:"typ,omitempty"`
	KeyID     string          `json:"kid,omitempty"`
	JWK       json.RawMessage `json:"jwk,omitempty"`
}

// Is reports whether the header's typ names mediaType (RFC 7515, 4.1.9).
func (h Header) Is(mediaType string) bool {
	return strings.TrimPrefix(strings.ToLower(h.Type), "application/") == mediaType
}

// Token is a JWT. Trust nothing in it until Verify has succeeded.
type Token struct {
	Header Header
	Claims Claims

	signed, signature []byte
}

// LooksLikeJWT reports whether text has a JWT's three parts.
func LooksLikeJWT(text string) bool { return strings.Count(text, ".") == 2 }

// Parse reads a JWT in compact form.
func Parse(compact string) (*Token, error) {
	if len(compact) > maxToken {
		return nil, fmt.Errorf("the JWT is over %s", bytesize.Readable(maxToken))
	}
	if !LooksLikeJWT(compact) {
		return nil, errors.New("the token is not a JWT of three parts")
	}
	var parts [3][]byte
	for i, part := range strings.Split(compact, ".") {
		var err error
		// The decoder skips line breaks. They are refused, so that a token has only one
		// encoding.
		if parts[i], err = base64url.Strict().DecodeString(part); err != nil || strings.ContainsAny(part, "\r\n") {
			return nil, fmt.Errorf("the JWT's %s is not base64url", [...]string{"header", "payload", "signature"}[i])
		}
	}
	t := &Token{signed: []byte(compact[:strings.LastIndexByte(compact, '.')]), signature: parts[2]}
	var critical json.RawMessage
	err := decodeMembers(parts[0], map[string]any{
		"alg": &t.Header.Algorithm, "typ": &t.Header.Type, "kid": &t.Header.KeyID, "jwk": &t.Header.JWK, "crit": &critical,
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("the JWT's header: %w", err)
	case critical != nil:
		return nil, errors.New(`the JWT's header has "crit", and no extension is understood here`)
	case !slices.Contains(Algorithms, t.Header.Algorithm):
		return nil, fmt.Errorf("the JWT's alg %q is not one of %v", t.Header.Algorithm, Algorithms)
	}
	if err := t.Claims.decode(parts[1]); err != nil {
		return nil, fmt.Errorf("the JWT's claims: %w", err)
	}
	return t, nil
}

// decodeMembers decodes the named members of a JSON object into targets. It matches
// names exactly, whereas decoding into a struct ignores letter case.
func decodeMembers(data []byte, targets map[string]any) error {
	if !utf8.Valid(data) {
		return errors.New("not UTF-8")
	}
	var members map[string]json.RawMessage
	if err := json.Unmarshal(data, &members); err != nil || members == nil {
		return errors.New("not a JSON object")
	}
	for name, target := range targets {
		if value, ok := members[name]; ok && json.Unmarshal(value, target) != nil {
			return fmt.Errorf("%q has a value of the wrong type", name)
		}
	}
	return nil
}

// Verify checks that key signed t, with an algorithm that is meant for it.
//
// A secp256k1 key is tried with both parities of y, because a Nostr key is only the x
// coordinate. This is safe: whoever knows the secret for one parity can compute the
// other's.
func (t *Token) Verify(key crypto.PublicKey) error {
	algorithm := t.Header.Algorithm
	if !algorithm.suits(key) {
		return fmt.Errorf("the JWT's alg is %s, but the key is for %s", algorithm, AlgorithmFor(key))
	}
	verifier, err := jws.NewVerifier(jwa.SignatureAlgorithm(algorithm))
	if err != nil {
		return err
	}
	if verifier.Verify(t.signed, t.signature, key) == nil {
		return nil
	}
	if point, ok := key.(*ecdsa.PublicKey); ok && algorithm == ES256K {
		x, y := coordinates(point)
		if verifier.Verify(t.signed, t.signature, newPoint(point.Curve, x, new(big.Int).Sub(point.Params().P, y))) == nil {
			return nil
		}
	}
	return ErrSignature
}

func (a Algorithm) suits(key crypto.PublicKey) bool {
	usual := AlgorithmFor(key)
	return a == usual || (a == PS256 && usual == RS256)
}

// AlgorithmFor is the algorithm that key signs with, or "" for an unknown key.
func AlgorithmFor(key crypto.PublicKey) Algorithm {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return EdDSA
	case *rsa.PublicKey:
		return RS256
	case *ecdsa.PublicKey:
		return map[elliptic.Curve]Algorithm{curveK256: ES256K, elliptic.P256(): ES256, elliptic.P384(): ES384}[key.Curve]
	}
	return ""
}

// Sign returns a JWT in compact form. The key decides the header's alg.
func Sign(key crypto.Signer, header Header, claims Claims) (string, error) {
	header.Algorithm = AlgorithmFor(key.Public())
	signer, err := jws.NewSigner(jwa.SignatureAlgorithm(header.Algorithm))
	if err != nil {
		return "", err
	}
	head, err := json.Marshal(header)
	if err != nil {
		return "", err
	}
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	signed := base64url.EncodeToString(head) + "." + base64url.EncodeToString(payload)
	signature, err := signer.Sign([]byte(signed), key)
	if err != nil {
		return "", err
	}
	if header.Algorithm == ES256K {
		lowerS(signature[len(signature)/2:])
	}
	return signed + "." + base64url.EncodeToString(signature), nil
}

// lowerS replaces a signature's s by the lower of its two valid values, which is the
// only one that Bitcoin's verifiers accept.
func lowerS(encoded []byte) {
	s := new(big.Int).SetBytes(encoded)
	if other := new(big.Int).Sub(curveK256.Params().N, s); other.Cmp(s) < 0 {
		other.FillBytes(encoded)
	}
}
