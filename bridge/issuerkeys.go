package bridge

import (
	"cmp"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

const (
	cachedIssuers = 256
	maxIssuerKeys = 16
	maxKeyID      = 512
	// minRefetchInterval is the least time between two fetches caused by an unknown
	// kid.
	minRefetchInterval = 5 * time.Second
)

type issuerKey struct {
	jose.Purpose
	key crypto.PublicKey
}

// issuerKeys finds the signing keys of other OpenID providers.
type issuerKeys struct {
	fetcher *fetch.Client
	// The issuer may have a new key since longLived was filled, so a token that fails
	// with those keys is tried again with shortLived.
	longLived, shortLived *fetch.Cache[[]issuerKey]
}

func newIssuerKeys(fetcher *fetch.Client, cacheFor time.Duration, now func() time.Time) *issuerKeys {
	k := &issuerKeys{fetcher, fetch.NewCache[[]issuerKey](cachedIssuers, cacheFor), fetch.NewCache[[]issuerKey](cachedIssuers, min(cacheFor, minRefetchInterval))}
	k.longLived.Now, k.shortLived.Now = now, now
	return k
}

func (k *issuerKeys) verify(ctx context.Context, token *jose.Token) (err error) {
	issuer := token.Claims.Issuer
	for _, cache := range []*fetch.Cache[[]issuerKey]{k.longLived, k.shortLived} {
		var keys []issuerKey
		keys, err = cache.Get(ctx, issuer, func(ctx context.Context) ([]issuerKey, error) { return k.load(ctx, issuer) })
		if err != nil {
			return fmt.Errorf("the keys of the issuer %s: %w", issuer, err)
		}
		err = fault.New(fault.Unauthenticated, "issuer-key-unknown", "the issuer %s has no key %q", issuer, token.Header.KeyID)
		for _, candidate := range keys {
			if token.Header.KeyID != "" && candidate.KeyID != token.Header.KeyID {
				continue
			}
			if err = cmp.Or(candidate.Allows(token.Header.Algorithm), token.Verify(candidate.key)); err == nil {
				return nil
			}
		}
	}
	return err
}

func (k *issuerKeys) load(ctx context.Context, issuer string) ([]issuerKey, error) {
	// A query or fragment would swallow the well-known path that is appended below, so
	// any JSON file on the issuer's host could pose as its configuration.
	if strings.ContainsAny(issuer, "?#") {
		return nil, errors.New("an issuer's URL has no query or fragment")
	}
	var discovery struct {
		Issuer string `json:"issuer"`
		Keys   string `json:"jwks_uri"`
	}
	if err := k.getJSON(ctx, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration", &discovery); err != nil {
		return nil, err
	}
	if discovery.Issuer != issuer {
		return nil, fmt.Errorf("its configuration calls it %.200q", discovery.Issuer)
	}
	var set struct{ Keys []json.RawMessage }
	if err := k.getJSON(ctx, discovery.Keys, &set); err != nil {
		return nil, err
	}
	var keys []issuerKey
	for _, jwk := range set.Keys {
		// A key that is not understood is skipped (RFC 7517, 5).
		key, err := jose.ParseJWK(jwk)
		if err != nil {
			continue
		}
		if purpose, err := jose.ReadPurpose(jwk, key); err == nil && len(purpose.KeyID) <= maxKeyID && len(keys) < maxIssuerKeys {
			keys = append(keys, issuerKey{purpose, key})
		}
	}
	return keys, nil
}

func (k *issuerKeys) getJSON(ctx context.Context, url string, target any) error {
	doc, err := k.fetcher.Get(ctx, url, "application/json, application/jwk-set+json")
	if err == nil && json.Unmarshal(doc.Body, target) != nil {
		err = fmt.Errorf("%.200s is not the JSON expected", url)
	}
	return err
}
