package signin

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"math/big"
	"slices"

	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// A passkey's public key is COSE to WebAuthn, and a JWK in a profile.

var errKeyType = errors.New("its key is not P-256, Ed25519 or RSA")

func coseToJWK(data []byte) (string, error) {
	parsed, err := webauthncose.ParsePublicKey(data)
	var key crypto.PublicKey
	switch k := parsed.(type) {
	case webauthncose.EC2PublicKeyData:
		key, err = ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, k.XCoord, k.YCoord))
	case webauthncose.OKPPublicKeyData:
		key = ed25519.PublicKey(k.XCoord)
	case webauthncose.RSAPublicKeyData:
		key = &rsa.PublicKey{N: new(big.Int).SetBytes(k.Modulus), E: int(new(big.Int).SetBytes(k.Exponent).Int64())}
	}
	if key == nil || err != nil {
		return "", errKeyType
	}
	return string(jose.EncodeJWK(key)), nil
}

func jwkToCOSE(jwk string) ([]byte, error) {
	parsed, err := jose.ParseJWK([]byte(jwk))
	if err != nil {
		return nil, err
	}
	head := func(kind webauthncose.COSEKeyType, algorithm webauthncose.COSEAlgorithmIdentifier) webauthncose.PublicKeyData {
		return webauthncose.PublicKeyData{KeyType: int64(kind), Algorithm: int64(algorithm)}
	}
	switch key := parsed.(type) {
	case *ecdsa.PublicKey:
		if point, err := key.Bytes(); err == nil && key.Curve == elliptic.P256() {
			return webauthncbor.Marshal(webauthncose.EC2PublicKeyData{
				PublicKeyData: head(webauthncose.EllipticKey, webauthncose.AlgES256), Curve: int64(webauthncose.P256), XCoord: point[1:33], YCoord: point[33:],
			})
		}
	case ed25519.PublicKey:
		return webauthncbor.Marshal(webauthncose.OKPPublicKeyData{
			PublicKeyData: head(webauthncose.OctetKey, webauthncose.AlgEdDSA), Curve: int64(webauthncose.Ed25519), XCoord: key,
		})
	case *rsa.PublicKey:
		return webauthncbor.Marshal(webauthncose.RSAPublicKeyData{
			PublicKeyData: head(webauthncose.RSAKey, webauthncose.AlgRS256), Modulus: key.N.Bytes(), Exponent: big.NewInt(int64(key.E)).Bytes(),
		})
	}
	return nil, errKeyType
}
