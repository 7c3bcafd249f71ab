package config

import (
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
)

// Upstream holds the settings for copying events from other relays.
type Upstream struct {
	Upstreams       []RelayURL    `name:"upstream" placeholder:"URL" help:"Relays to ask for the profiles, follow lists and relay lists of keys."`
	UpstreamKeys    int           `default:"2000" placeholder:"N" help:"Number of non-members' keys to keep up to date from the upstream relays. The most recently requested are kept."`
	UpstreamRate    int           `default:"10" placeholder:"N" help:"Most unknown keys looked up on the upstream relays per second, for all clients together."`
	UpstreamTimeout time.Duration `default:"3s" placeholder:"TIME" help:"Longest wait for upstream relays to answer about an unknown key."`
}

// Check returns every fault in the settings.
func (c *Upstream) Check() []error {
	var errs []error
	if c.UpstreamKeys < 1 {
		errs = append(errs, errors.New("--upstream-keys: must be at least 1"))
	}
	if c.UpstreamRate < 1 {
		errs = append(errs, errors.New("--upstream-rate: must be at least 1"))
	}
	if c.UpstreamTimeout <= 0 {
		errs = append(errs, errors.New("--upstream-timeout: must be above zero"))
	}
	return errs
}

// RelayURL is the ws or wss address of a relay.
type RelayURL string

// UnmarshalText also accepts http and https addresses.
func (u *RelayURL) UnmarshalText(text []byte) error {
	url, err := relayclient.ParseURL(string(text))
	*u = RelayURL(url)
	return err
}
