// Package client lets the commands act as a user of a server. It signs requests, creates
// and manages accounts, and links a Nostr key and a WebID in both directions.
package client

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"strings"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/nbd-wtf/go-nostr/nip19"

	"github.com/nostrpod/nostrpod/didresolver"
)

// Secret is a Nostr secret key.
type Secret struct{ key *secp256k1.PrivateKey }

// NewSecret makes a random key.
func NewSecret() (Secret, error) {
	key, err := secp256k1.GeneratePrivateKey()
	return Secret{key}, err
}

// ParseSecret reads a key file. That is an nsec or 64 hex digits, with any blank lines and
// # comments, or the output of `keygen --json`. No error quotes the input.
func ParseSecret(text string) (Secret, error) {
	var printed struct{ Nsec string }
	if json.Unmarshal([]byte(text), &printed) == nil && printed.Nsec != "" {
		text = printed.Nsec
	}
	var keys []string
	for _, line := range strings.FieldsFunc(text, func(c rune) bool { return c == '\n' || c == '\r' }) {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.Trim(strings.TrimSpace(line), `"'`); line != "" {
			keys = append(keys, strings.TrimPrefix(strings.ToLower(line), "nostr:"))
		}
	}
	if len(keys) != 1 {
		return Secret{}, errors.New("expected one secret key, on a line of its own")
	}
	return decodeSecret(keys[0])
}

func decodeSecret(text string) (Secret, error) {
	switch {
	case strings.HasPrefix(text, "npub1"):
		return Secret{}, errors.New("that is a public key; signing needs the secret one, which begins nsec1")
	case strings.HasPrefix(text, "ncryptsec1"):
		return Secret{}, errors.New("that key is encrypted; export it as an nsec")
	case strings.HasPrefix(text, "nsec1"):
		_, value, err := nip19.Decode(text)
		if text, _ = value.(string); err != nil {
			return Secret{}, errors.New("the nsec is mistyped or cut short: its checksum fails")
		}
	}
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != secp256k1.PrivKeyBytesLen {
		return Secret{}, errors.New("a secret key is an nsec or 64 hex digits")
	}
	var scalar secp256k1.ModNScalar
	if overflow := scalar.SetByteSlice(raw); overflow || scalar.IsZero() {
		return Secret{}, errors.New("the number is outside the range of secret keys")
	}
	return Secret{secp256k1.NewPrivateKey(&scalar)}, nil
}

// Public returns the public key.
func (s Secret) Public() didresolver.Key {
	return didresolver.Key(s.key.PubKey().SerializeCompressed()[1:])
}

// Nsec is the secret as Nostr apps take it (NIP-19).
func (s Secret) Nsec() string {
	nsec, _ := nip19.EncodePrivateKey(s.hex()) // Fails only for bad hex.
	return nsec
}

func (s Secret) hex() string { return hex.EncodeToString(s.key.Serialize()) }
