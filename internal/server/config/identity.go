package config

import (
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

// Identity holds the settings for accounts, credentials and remote documents.
type Identity struct {
	Signup            account.Policy  `common:"" placeholder:"open|invite|closed" help:"Who may make a pod. The default is open if --url is a loopback address, and invite otherwise."`
	SignupsPerHour    int             `default:"20" help:"Most sign-up attempts per hour from one IP address."`
	LoginsPerMinute   int             `default:"10" help:"Most sign-in attempts per minute from one IP address, counted for each sign-in method. Also limits password attempts on one account."`
	WritesPerSecond   int             `default:"200" help:"Most requests other than reads per second from one IP address. A burst of ten times as many is allowed."`
	FetchesPerMinute  int             `default:"300" help:"Most fetches from other hosts that one IP address may cause per minute."`
	Auth              []bridge.Scheme `default:"solid-oidc,lws-cid,nip98,bearer" placeholder:"SCHEME" help:"Authentication schemes to accept, in order of preference."`
	RequirePayload    bool            `help:"Refuse a NIP-98 request that has a body if its token has no payload tag."`
	TokenLifetime     time.Duration   `default:"24h" help:"How long a Bearer token from this server lasts."`
	AppTokenLifetime  time.Duration   `default:"15m" help:"How long an app's access token lasts before the app refreshes it; at most 24h."`
	Resolver          []string        `placeholder:"URL" help:"Other did:nostr resolvers to ask about keys that this relay does not know."`
	MaxFetch          bytesize.Size   `default:"256KiB" help:"Largest document fetched from another host."`
	MaxFetches        int             `default:"256" help:"Most fetches from other hosts in progress at once."`
	FetchesPerAddress int             `default:"64" help:"Most fetches in progress that one IP address has caused."`
	FetchTimeout      time.Duration   `default:"5s" help:"Time allowed for one fetch from another host, from start to end."`
	FetchCache        time.Duration   `default:"5m" help:"How long a document from another host is cached; at most 5m."`
}

// Check returns every fault in the settings.
func (c *Identity) Check() (errs []error) {
	for _, resolver := range c.Resolver {
		if u, err := url.Parse(resolver); err != nil || u.Host == "" || (u.Scheme != "https" && u.Scheme != "http") {
			errs = append(errs, fmt.Errorf("--resolver: %q is not a URL such as https://resolver.example", resolver))
		}
	}
	if len(c.Auth) == 0 {
		errs = append(errs, errors.New("--auth: name at least one scheme, or nobody can use a pod"))
	}
	if c.AppTokenLifetime < time.Second || c.AppTokenLifetime > 24*time.Hour {
		errs = append(errs, errors.New("--app-token-lifetime: must be between 1s and 24h"))
	}
	if c.FetchCache < 0 || c.FetchCache > fetch.DefaultTTL {
		errs = append(errs, fmt.Errorf("--fetch-cache: must be between 0s and %s", fetch.DefaultTTL))
	}
	for _, limit := range []struct {
		flag  string
		value int64
	}{
		{"--signups-per-hour", int64(c.SignupsPerHour)},
		{"--logins-per-minute", int64(c.LoginsPerMinute)},
		{"--writes-per-second", int64(c.WritesPerSecond)},
		{"--fetches-per-minute", int64(c.FetchesPerMinute)},
		{"--token-lifetime", int64(c.TokenLifetime)},
		{"--max-fetch", int64(c.MaxFetch)},
		{"--max-fetches", int64(c.MaxFetches)},
		{"--fetches-per-address", int64(c.FetchesPerAddress)},
		{"--fetch-timeout", int64(c.FetchTimeout)},
	} {
		if limit.value <= 0 {
			errs = append(errs, fmt.Errorf("%s: must be above zero", limit.flag))
		}
	}
	return errs
}

func (c *Identity) setDefaultSignup(public origin.Origin) {
	if c.Signup != "" {
		return
	}
	if c.Signup = account.ByInvite; public.Loopback() {
		c.Signup = account.Open
	}
}
