package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
)

// A shorter RSA key is weak, and a longer one is slow to verify.
const minRSABits, maxRSABits = 2048, 8192

var curveK256 elliptic.Curve = secp256k1.S256() //nolint:staticcheck // jwx verifies ES256K through this interface.

var curves = map[string]elliptic.Curve{
	"P-256": elliptic.P256(), "P-384": elliptic.P384(), "secp256k1": curveK256, "P-256K": curveK256,
}

// jwk has the members that make up a public key, in the order of RFC 7638.
type jwk struct {
	Curve string `json:"crv,omitempty"`
	E     string `json:"e,omitempty"`
	Type  string `json:"kty"`
	N     string `json:"n,omitempty"`
	X     string `json:"x,omitempty"`
	Y     string `json:"y,omitempty"`
}

// HoldsSecret reports whether a JWK has a private member (RFC 7518, 6.2.2 to 6.4).
func HoldsSecret(data []byte) bool {
	var members map[string]json.RawMessage
	_ = json.Unmarshal(data, &members) // Anything but an object has no members.
	return slices.ContainsFunc([]string{"d", "p", "q", "dp", "dq", "qi", "oth", "k"}, func(name string) bool { return members[name] != nil })
}

// ParseJWK returns an *ecdsa.PublicKey, ed25519.PublicKey or *rsa.PublicKey.
// For a key from a key set or a profile, check ReadPurpose too.
func ParseJWK(data []byte) (crypto.PublicKey, error) {
	var k jwk
	err := decodeMembers(data, map[string]any{"kty": &k.Type, "crv": &k.Curve, "x": &k.X, "y": &k.Y, "n": &k.N, "e": &k.E})
	switch {
	case err != nil:
		return nil, fmt.Errorf("the JWK: %w", err)
	case HoldsSecret(data):
		return nil, errors.New("the JWK holds its secret key; make a new key and give only its public part")
	case k.Type == "EC" && curves[k.Curve] != nil:
		return k.ecdsa()
	case k.Type == "RSA":
		return k.rsa()
	case k.Type == "OKP" && k.Curve == "Ed25519":
		if x := decodeMember(k.X); len(x) == ed25519.PublicKeySize {
			return ed25519.PublicKey(x), nil
		}
		return nil, errors.New("the JWK's x is not 32 bytes in base64url")
	}
	return nil, errors.New("the JWK is not a secp256k1, P-256, P-384, Ed25519 or RSA key")
}

// decodeMember returns nil for anything but base64url.
func decodeMember(text string) []byte {
	data, err := base64url.DecodeString(strings.TrimRight(text, "="))
	if err != nil {
		return nil
	}
	return data
}

func (k jwk) ecdsa() (crypto.PublicKey, error) {
	curve, x, y := curves[k.Curve], decodeMember(k.X), decodeMember(k.Y)
	if size := curve.Params().BitSize / 8; len(x) != size || len(y) != size {
		return nil, fmt.Errorf("the JWK's x and y must each be %d bytes in base64url", size)
	}
	uncompressed := slices.Concat([]byte{4}, x, y)
	if curve == curveK256 {
		if key, err := secp256k1.ParsePubKey(uncompressed); err == nil {
			return key.ToECDSA(), nil
		}
	} else if key, err := ecdsa.ParseUncompressedPublicKey(curve, uncompressed); err == nil {
		return key, nil
	}
	return nil, fmt.Errorf("the JWK's x and y are not a point on %s", k.Curve)
}

func (k jwk) rsa() (crypto.PublicKey, error) {
	n, e := new(big.Int).SetBytes(decodeMember(k.N)), new(big.Int).SetBytes(decodeMember(k.E))
	if n.BitLen() < minRSABits || n.BitLen() > maxRSABits {
		return nil, fmt.Errorf("the RSA key has %d bits, and must have %d to %d", n.BitLen(), minRSABits, maxRSABits)
	}
	if e.BitLen() < 2 || e.BitLen() > 31 || e.Bit(0) == 0 {
		return nil, errors.New("the RSA key's exponent is not usable")
	}
	return &rsa.PublicKey{N: n, E: int(e.Int64())}, nil
}

// EncodeJWK writes a key that ParseJWK could have returned, in canonical form.
func EncodeJWK(key crypto.PublicKey) json.RawMessage {
	var k jwk
	switch key := key.(type) {
	case ed25519.PublicKey:
		k = jwk{Type: "OKP", Curve: "Ed25519", X: base64url.EncodeToString(key)}
	case *rsa.PublicKey:
		k = jwk{Type: "RSA", N: base64url.EncodeToString(key.N.Bytes()), E: base64url.EncodeToString(big.NewInt(int64(key.E)).Bytes())}
	case *ecdsa.PublicKey:
		x, y := coordinates(key)
		buffer := make([]byte, key.Params().BitSize/8)
		k = jwk{Type: "EC", Curve: key.Params().Name}
		k.X = base64url.EncodeToString(x.FillBytes(buffer))
		k.Y = base64url.EncodeToString(y.FillBytes(buffer))
	}
	data, _ := json.Marshal(k) // Strings always encode.
	return data
}

// Thumbprint names a key (RFC 7638).
func Thumbprint(key crypto.PublicKey) string { return Hash(EncodeJWK(key)) }

// Hash is SHA-256 in base64url, as JOSE writes it.
func Hash(data []byte) string {
	sum := sha256.Sum256(data)
	return base64url.EncodeToString(sum[:])
}

// NostrKey returns the x coordinate of a secp256k1 key.
func NostrKey(key crypto.PublicKey) (x [32]byte, ok bool) {
	point, ok := key.(*ecdsa.PublicKey)
	if !ok || point.Curve != curveK256 {
		return x, false
	}
	number, _ := coordinates(point)
	number.FillBytes(x[:])
	return x, true
}

// Only the deprecated fields X and Y give access to a secp256k1 point.

func coordinates(key *ecdsa.PublicKey) (x, y *big.Int) {
	return key.X, key.Y //nolint:staticcheck // See above.
}

func newPoint(curve elliptic.Curve, x, y *big.Int) *ecdsa.PublicKey {
	return &ecdsa.PublicKey{Curve: curve, X: x, Y: y} //nolint:staticcheck // See above.
}

// Fingerprint is Thumbprint, except that both parities of a secp256k1 key have the same
// one, because one secret signs for both.
func Fingerprint(key crypto.PublicKey) string {
	if x, ok := NostrKey(key); ok {
		return NostrFingerprint(x)
	}
	return Thumbprint(key)
}

// NostrFingerprint is the Fingerprint of the secp256k1 key with that x coordinate.
func NostrFingerprint(x [32]byte) string { return nostrPrefix + hex.EncodeToString(x[:]) }

const nostrPrefix = "nostr:"

// NostrKeyOfFingerprint undoes NostrFingerprint. No other kind of key can be recovered.
func NostrKeyOfFingerprint(fingerprint string) (x [32]byte, ok bool) {
	return NostrKeyAfter(nostrPrefix, fingerprint)
}

// NostrKeyAfter reads text that is prefix and then an x coordinate in hex. It does not check
// that the coordinate is on the curve.
func NostrKeyAfter(prefix, text string) (x [32]byte, ok bool) {
	digits, found := strings.CutPrefix(text, prefix)
	decoded, err := hex.DecodeString(digits)
	if !found || err != nil || len(decoded) != len(x) {
		return x, false
	}
	return [32]byte(decoded), true
}
