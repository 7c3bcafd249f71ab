package signed

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strconv"

	"github.com/nbd-wtf/go-nostr"
)

// The reasons why Verify refuses a well-formed event.
var (
	ErrID        = errors.New("the id is not the hash of the event")
	ErrSignature = errors.New("the signature does not match the event and its pubkey")
)

// Verify checks an event's id and signature. An empty id is refused: a caller
// that allows one sets it from GetID first.
func Verify(e *nostr.Event) error {
	hash := hashOf(e)
	var id [2 * sha256.Size]byte
	if hex.Encode(id[:], hash[:]); string(id[:]) != e.ID {
		return ErrID
	}
	var key [32]byte
	var signature [64]byte
	if !DecodeHex(key[:], e.PubKey) || !DecodeHex(signature[:], e.Sig) || !verifySchnorr(&key, &hash, &signature) {
		return ErrSignature
	}
	return nil
}

// hashOf computes the id that the event should have. For most events it does not
// allocate.
func hashOf(e *nostr.Event) [sha256.Size]byte {
	out := AppendString(append(make([]byte, 0, 1024), "[0,"...), e.PubKey)
	out = strconv.AppendInt(append(out, ','), int64(e.CreatedAt), 10)
	out = strconv.AppendInt(append(out, ','), int64(e.Kind), 10)
	out = appendTags(append(out, ','), e.Tags)
	out = AppendString(append(out, ','), e.Content)
	return sha256.Sum256(append(out, ']'))
}
