package apps

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

const rsaBits = 2048

// IDTokenAlgorithms are those that an app can choose from. ES256 signs everything but
// the ID tokens of an app that asks for RS256, which OpenID Connect Core 15.1 requires.
var IDTokenAlgorithms = []jose.Algorithm{jose.ES256, jose.RS256}

func newKey(algorithm jose.Algorithm) (SigningKey, error) {
	var key crypto.Signer
	var err error
	if algorithm == jose.RS256 {
		key, err = rsa.GenerateKey(rand.Reader, rsaBits)
	} else {
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	if err != nil {
		return SigningKey{}, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	return SigningKey{jose.Thumbprint(key.Public()), string(jose.EncodeJWK(key.Public())), secret}, err
}

// Algorithm is the one that the key signs with.
func (k SigningKey) Algorithm() jose.Algorithm {
	var jwk struct{ Kty string }
	if json.Unmarshal([]byte(k.PublicJWK), &jwk) == nil && jwk.Kty == "RSA" {
		return jose.RS256
	}
	return jose.ES256
}

// Rotate replaces the signing keys. Tokens that the older keys signed keep working for grace.
func (i *Issuer) Rotate(ctx context.Context, grace time.Duration) (kid string, err error) {
	key, err := newKey(jose.ES256)
	if err != nil {
		return "", err
	}
	var retireAt int64 // Zero retires them at once on every node, even one whose clock is behind.
	if grace > 0 {
		retireAt = i.Accounts.Now().Add(grace).Unix()
	}
	return key.ID, i.Store.AddKey(ctx, key, retireAt)
}

// Keys returns the keys whose tokens are still accepted, newest first.
func (i *Issuer) Keys(ctx context.Context) ([]SigningKey, error) {
	return i.Store.Keys(ctx, i.Accounts.Now().Unix())
}

// current returns the key that signs, or nil.
func (i *Issuer) current(ctx context.Context, algorithm jose.Algorithm) (*SigningKey, error) {
	keys, err := i.Keys(ctx)
	if at := slices.IndexFunc(keys, func(k SigningKey) bool { return len(k.PKCS8) > 0 && k.Algorithm() == algorithm }); at >= 0 {
		return &keys[at], nil
	}
	return nil, err
}

// EnsureKey returns the current key for an algorithm, and makes one if there is none. If
// several nodes do so at once, they all end up with the same key.
func (i *Issuer) EnsureKey(ctx context.Context, algorithm jose.Algorithm) (key *SigningKey, err error) {
	if key, err = i.current(ctx, algorithm); key != nil || err != nil {
		return key, err
	}
	made, err := newKey(algorithm)
	if err != nil {
		return nil, err
	}
	err = i.Store.Atomically(ctx, func(ctx context.Context) (err error) {
		if key, err = i.current(ctx, algorithm); key != nil || err != nil {
			return err
		}
		key = &made
		return i.Store.AddKeyKeepingOthers(ctx, made)
	})
	return key, err
}

// Signer returns the current private key for an algorithm, and makes one if there is none.
func (i *Issuer) Signer(ctx context.Context, algorithm jose.Algorithm) (kid string, signer crypto.Signer, err error) {
	key, err := i.EnsureKey(ctx, algorithm)
	if err != nil {
		return "", nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(key.PKCS8)
	signer, _ = parsed.(crypto.Signer)
	return key.ID, signer, err
}
