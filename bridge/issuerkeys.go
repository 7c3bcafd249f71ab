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

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

const (
	cachedIssuers = 256
	maxIssuerKeys = 16
	maxKeyID      = 512
	// rotationPause is how often an unknown kid may cause a new fetch.
	rotationPause = 5 * time.Second
)

type issuerKey struct {
	jose.Purpose
	key crypto.PublicKey
}

// issuerKeys finds the signing keys of other OpenID providers.
type issuerKeys struct {
	fetcher *fetch.Client
	// recent is asked when settled lacks a key, which may have been rotated in.
	settled, recent *fetch.Cache[[]issuerKey]
}

func newIssuerKeys(fetcher *fetch.Client, cacheFor time.Duration, now func() time.Time) *issuerKeys {
	k := &issuerKeys{fetcher, fetch.NewCache[[]issuerKey](cachedIssuers, cacheFor), fetch.NewCache[[]issuerKey](cachedIssuers, min(cacheFor, rotationPause))}
	k.settled.Now, k.recent.Now = now, now
	return k
}

func (k *issuerKeys) verify(ctx context.Context, token *jose.Token) (err error) {
	issuer := token.Claims.Issuer
	for _, cache := range []*fetch.Cache[[]issuerKey]{k.settled, k.recent} {
		var keys []issuerKey
		keys, err = cache.Get(ctx, issuer, func(ctx context.Context) ([]issuerKey, error) { return k.load(ctx, issuer) })
		if err != nil {
			return fmt.Errorf("the keys of the issuer %s: %w", issuer, err)
		}
		err = fmt.Errorf("the issuer %s has no key %q", issuer, token.Header.KeyID)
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
	// Or the issuer could be any JSON file on a host that the WebID trusts.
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
		// RFC 7517, 5: a key that is not understood is passed over.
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
