package notify

import (
	"context"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// purpose keeps what was sealed for one use from passing for another. Its number
// changes with the record's fields.
type purpose string

const (
	forChannel purpose = "notification channel 1 "
	forTicket  purpose = "notification ticket 1 "
)

// sealer encrypts a subscriber's credentials, and keeps them from being changed.
type sealer struct{ secret []byte }

func (s sealer) cipher(use purpose, token string) cipher.AEAD {
	key := hmac.New(sha256.New, s.secret)
	key.Write([]byte(string(use) + token))
	aead, _ := chacha20poly1305.NewX(key.Sum(nil)) // Fails only for a key of another size.
	return aead
}

func (s sealer) seal(use purpose, token string, record []byte) []byte {
	nonce := make([]byte, chacha20poly1305.NonceSizeX)
	_, _ = rand.Read(nonce) // It never fails.
	return s.cipher(use, token).Seal(nonce, nonce, record, nil)
}

// open returns nil for what was not sealed for that purpose and token.
func (s sealer) open(use purpose, token string, sealed []byte) []byte {
	if len(sealed) < chacha20poly1305.NonceSizeX {
		return nil
	}
	record, _ := s.cipher(use, token).Open(nil, sealed[:chacha20poly1305.NonceSizeX], sealed[chacha20poly1305.NonceSizeX:], nil)
	return record
}

func idOf(token string) resource.ChannelID { return sha256.Sum256([]byte(token)) }

// storeSealed stores a record that only the token it returns can find and open.
func (s *Service) storeSealed(ctx context.Context, use purpose, record []byte, until time.Time) (token string, err error) {
	token = rand.Text()
	stored := resource.Channel{ID: idOf(token), Sealed: s.sealer.seal(use, token, record), EndsAt: until}
	return token, s.options.Store.PutChannel(ctx, stored, s.options.Sockets)
}

// loadSealed returns no record for a token that is unknown or has run out.
func (s *Service) loadSealed(ctx context.Context, use purpose, token string) (record []byte, stored *resource.Channel, err error) {
	if stored, err = s.options.Store.Channel(ctx, idOf(token)); stored == nil {
		return nil, nil, err
	}
	return s.sealer.open(use, token, stored.Sealed), stored, nil
}
