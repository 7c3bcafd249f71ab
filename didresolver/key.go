package didresolver

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/nbd-wtf/go-nostr/nip19"

	"github.com/nostrpod/nostrpod/internal/keys/multikey"
)

const didPrefix = "did:nostr:"

// Key is a Nostr public key: the x coordinate of a secp256k1 point (BIP-340).
type Key [32]byte

// These errors never quote the input, which may be a secret key.
var (
	errHexLength    = errors.New("a public key is 64 hex digits, an npub or a did:nostr identifier")
	errHexCharacter = errors.New("the key has a character that is not a hex digit")
	errNotOnCurve   = errors.New("the key is not a point on secp256k1")
	errNpub         = errors.New("the npub is mistyped or cut short: its checksum fails")
	errSecret       = errors.New("that is a secret key: keep it private, and give the public key, which begins npub1")
)

// ParseKey reads a key as hex, npub or did:nostr identifier, in either letter
// case, with or without surrounding spaces and a "nostr:" prefix. The key must
// lie on the curve.
func ParseKey(text string) (Key, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	text = strings.TrimPrefix(strings.TrimPrefix(text, didPrefix), "nostr:")
	switch {
	case strings.HasPrefix(text, "nsec1"):
		return Key{}, errSecret
	case strings.HasPrefix(text, "npub1"):
		_, value, err := nip19.Decode(text)
		if text, _ = value.(string); err != nil {
			return Key{}, errNpub
		}
	}
	return parseHexKey(text)
}

func parseHexKey(text string) (Key, error) {
	key, err := decodeHexKey(text)
	if err != nil {
		return Key{}, err
	}
	var x, y secp256k1.FieldVal
	if overflow := x.SetByteSlice(key[:]); overflow || !secp256k1.DecompressY(&x, false, &y) {
		return Key{}, errNotOnCurve
	}
	return key, nil
}

// decodeHexKey is parseHexKey without the curve check, which is the costly part.
func decodeHexKey(text string) (key Key, err error) {
	if len(text) != hex.EncodedLen(len(key)) {
		return Key{}, fmt.Errorf("%w; this has %d characters", errHexLength, len(text))
	}
	if _, err := hex.Decode(key[:], []byte(text)); err != nil {
		return Key{}, errHexCharacter
	}
	return key, nil
}

// Hex is the form that events use.
func (k Key) Hex() string { return hex.EncodeToString(k[:]) }

// String is Hex.
func (k Key) String() string { return k.Hex() }

// DID is the key's did:nostr identifier.
func (k Key) DID() string {
	return string(hex.AppendEncode(append(make([]byte, 0, len(didPrefix)+2*len(k)), didPrefix...), k[:]))
}

// Npub is the form shown to people (NIP-19).
func (k Key) Npub() string {
	npub, _ := nip19.EncodePublicKey(k.Hex()) // Fails only for bad hex.
	return npub
}

// Multibase is the key as a Multikey's publicKeyMultibase, with even parity.
func (k Key) Multibase() string { return multikey.EncodeNostr(k) }

// MarshalText is Hex.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.Hex()), nil }

// UnmarshalText is ParseKey.
func (k *Key) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKey(string(text))
	return err
}
