// Package multikey reads and writes publicKeyMultibase values (CID 1.0).
package multikey

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/btcutil/base58"
	"github.com/decred/dcrd/dcrec/secp256k1/v4"
)

// The errors of Decode, from the outermost encoding inwards.
var (
	ErrMultibase  = errors.New("not multibase in the form f (lower-case hex), z (base58) or u (base64url)")
	ErrMulticodec = errors.New("not a secp256k1, Ed25519, P-256 or P-384 public key")
	ErrLength     = errors.New("the key has the wrong length for its type")
	ErrPoint      = errors.New("the key is not a point on its curve")
)

// maxText bounds the input, because decoding base58 takes quadratic time. It is ample
// for every key type.
const maxText = 256

// EncodeNostr writes an x-only key as did:nostr does, with even parity.
func EncodeNostr(x [32]byte) string { return "fe70102" + hex.EncodeToString(x[:]) }

// Decode returns an *ecdsa.PublicKey or an ed25519.PublicKey.
func Decode(text string) (crypto.PublicKey, error) {
	raw, err := decodeBase(text)
	if err != nil {
		return nil, err
	}
	if len(raw) < 2 {
		return nil, ErrMulticodec
	}
	switch codec, key := string(raw[:2]), raw[2:]; codec {
	case "\xe7\x01":
		return decodeSecp256k1(key)
	case "\x80\x24":
		return decodeNIST(elliptic.P256(), key)
	case "\x81\x24":
		return decodeNIST(elliptic.P384(), key)
	case "\xed\x01":
		if len(key) != ed25519.PublicKeySize {
			return nil, ErrLength
		}
		return ed25519.PublicKey(bytes.Clone(key)), nil
	}
	return nil, ErrMulticodec
}

func decodeBase(text string) (raw []byte, err error) {
	if len(text) < 2 || len(text) > maxText {
		return nil, ErrMultibase
	}
	switch digits := text[1:]; {
	case text[0] == 'f' && digits == strings.ToLower(digits):
		raw, err = hex.DecodeString(digits)
	case text[0] == 'u' && !strings.ContainsAny(digits, "\r\n"):
		raw, err = base64.RawURLEncoding.Strict().DecodeString(digits)
	case text[0] == 'z':
		raw = base58.Decode(digits)
	}
	if err != nil || len(raw) == 0 {
		return nil, ErrMultibase
	}
	return raw, nil
}

func decodeSecp256k1(compressed []byte) (crypto.PublicKey, error) {
	if len(compressed) != secp256k1.PubKeyBytesLenCompressed {
		return nil, ErrLength
	}
	key, err := secp256k1.ParsePubKey(compressed)
	if err != nil {
		return nil, ErrPoint
	}
	return key.ToECDSA(), nil
}

func decodeNIST(curve elliptic.Curve, compressed []byte) (crypto.PublicKey, error) {
	if len(compressed) != 1+curve.Params().BitSize/8 {
		return nil, ErrLength
	}
	x, y := elliptic.UnmarshalCompressed(curve, compressed)
	if x == nil {
		return nil, ErrPoint
	}
	size := len(compressed) - 1
	return ecdsa.ParseUncompressedPublicKey(curve, slices.Concat([]byte{4}, x.FillBytes(make([]byte, size)), y.FillBytes(make([]byte, size))))
}
