package testkit

import (
	"crypto/ecdsa"
	"encoding/hex"
	"testing"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/nbd-wtf/go-nostr"
)

// Key is a Nostr key pair. Public converts to a didresolver.Key.
type Key struct {
	Secret string
	Public [32]byte
	// Odd reports whether the point's y coordinate is odd, which the public key leaves
	// out.
	Odd bool
}

// NewKey makes a random key pair.
func NewKey(t testing.TB) Key {
	t.Helper()
	secret, err := secp256k1.GeneratePrivateKey()
	if err != nil {
		t.Fatal(err)
	}
	point := secret.PubKey().SerializeCompressed()
	return Key{hex.EncodeToString(secret.Serialize()), [32]byte(point[1:]), point[0] == secp256k1.PubKeyFormatCompressedOdd}
}

// Hex is the public key as events have it.
func (k Key) Hex() string { return hex.EncodeToString(k.Public[:]) }

// DID is the key's did:nostr identifier.
func (k Key) DID() string { return "did:nostr:" + k.Hex() }

// ECDSA is the Nostr secret as a key for ES256K.
func (k Key) ECDSA() *ecdsa.PrivateKey {
	return secp256k1.PrivKeyFromBytes(Must(hex.DecodeString(k.Secret))).ToECDSA()
}

// Sign signs event, dating it now unless it has a date.
func (k Key) Sign(t testing.TB, event nostr.Event) *nostr.Event {
	t.Helper()
	if event.CreatedAt == 0 {
		event.CreatedAt = nostr.Now()
	}
	if err := event.Sign(k.Secret); err != nil {
		t.Fatal(err)
	}
	return &event
}
