package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/choice"
)

// Relay holds the relay's settings.
type Relay struct {
	RelayName        string            `placeholder:"TEXT" help:"Name in the relay's information document (NIP-11); by default the host of --url."`
	RelayDescription string            `placeholder:"TEXT" help:"Description in the relay's information document."`
	RelayIcon        string            `placeholder:"URL" help:"Icon in the relay's information document."`
	RelayContact     string            `placeholder:"URI" help:"Contact in the relay's information document, such as a mailto: address."`
	RelayAdmin       []didresolver.Key `common:"" placeholder:"KEY" help:"Public keys of the administrators, who may manage the relay (NIP-86)."`
	Search           Switch            `default:"on" placeholder:"on|off" help:"Whether clients can search events by words (NIP-50)."`
	Sync             Switch            `default:"on" placeholder:"on|off" help:"Whether clients can sync events with negentropy (NIP-77)."`

	RelayWrites  Writes        `default:"open" placeholder:"open|members" help:"Accept events from anyone, or only events written by or addressed to members. Members are pod owners, admins and the keys on the allow list."`
	RelayKinds   []KindRange   `placeholder:"KIND" help:"Accept only these event kinds, such as 0,1,30000-39999."`
	MinPow       int           `placeholder:"BITS" help:"Proof of work (NIP-13) that events from non-members must have."`
	MaxEventAge  Age           `placeholder:"TIME" help:"Refuse events older than this, such as 365d."`
	MaxEventLead Age           `default:"15m" placeholder:"TIME" help:"Refuse events dated further in the future than this; 0 for no limit."`
	RetainAge    Age           `placeholder:"TIME" help:"Remove non-members' events once they are this old, such as 90d."`
	RetainSize   bytesize.Size `default:"10GiB" help:"Remove non-members' oldest events when all events together exceed this size; 0 for no limit."`

	MaxMessage       bytesize.Size `default:"512KiB" help:"Largest message from a relay client."`
	MaxEventTags     int           `default:"10000" help:"Most tags in one event."`
	MaxSubscriptions int           `default:"100" help:"Most open subscriptions on one connection."`
	MaxSubscribed    bytesize.Size `default:"4MiB" help:"Largest total size of the open subscriptions on one connection."`
	MaxFilters       int           `default:"20" help:"Most filters in one request."`
	MaxFilterValues  int           `default:"5000" help:"Most ids, authors, kinds and tag values in one filter."`
	MaxSearchWords   int           `default:"32" help:"Most words in one search."`
	DefaultLimit     int           `default:"500" help:"Number of events returned for a filter that sets no limit."`
	MaxLimit         int           `default:"5000" help:"Most events returned for one filter."`
	QueryTimeout     time.Duration `default:"5s" help:"Time that one request may spend in the database."`
	MaxUnsent        bytesize.Size `default:"8MiB" help:"How much unsent data may queue for a slow client before it is disconnected."`
	MaxAuthKeys      int           `default:"32" help:"Most keys that may authenticate on one connection."`
	MaxSyncEvents    int           `default:"1000000" help:"Most events in one negentropy session. All sessions together may hold twice as many."`
	MaxConnections   int           `default:"20000" help:"Most open relay connections."`

	ConnectionsPerAddress int `default:"100" help:"Most open relay connections from one IP address."`
	EventsPerMinute       int `default:"1200" help:"Most events per minute from one IP address."`
	KeyEventsPerMinute    int `default:"600" help:"Most new events that one key may store per minute."`
	RequestsPerMinute     int `default:"3000" help:"Most relay connections, queries and AUTH messages per minute from one IP address."`
}

// Check returns every fault in the settings.
func (c *Relay) Check() (errs []error) {
	for _, limit := range []struct {
		flag  string
		value int64
	}{
		{"--max-message", int64(c.MaxMessage)},
		{"--max-event-tags", int64(c.MaxEventTags)},
		{"--max-subscriptions", int64(c.MaxSubscriptions)},
		{"--max-subscribed", int64(c.MaxSubscribed)},
		{"--max-filters", int64(c.MaxFilters)},
		{"--max-filter-values", int64(c.MaxFilterValues)},
		{"--max-search-words", int64(c.MaxSearchWords)},
		{"--default-limit", int64(c.DefaultLimit)},
		{"--query-timeout", int64(c.QueryTimeout)},
		{"--max-auth-keys", int64(c.MaxAuthKeys)},
		{"--max-sync-events", int64(c.MaxSyncEvents)},
		{"--max-connections", int64(c.MaxConnections)},
		{"--connections-per-address", int64(c.ConnectionsPerAddress)},
		{"--events-per-minute", int64(c.EventsPerMinute)},
		{"--key-events-per-minute", int64(c.KeyEventsPerMinute)},
		{"--requests-per-minute", int64(c.RequestsPerMinute)},
	} {
		if limit.value < 1 {
			errs = append(errs, fmt.Errorf("%s: must be above zero", limit.flag))
		}
	}
	if c.MaxLimit < c.DefaultLimit {
		errs = append(errs, fmt.Errorf("--max-limit: must be at least --default-limit, which is %d", c.DefaultLimit))
	}
	if c.MaxUnsent/2 < max(c.MaxMessage, 128<<10) {
		errs = append(errs, errors.New("--max-unsent: must be at least 256KiB and twice --max-message"))
	}
	if c.MinPow < 0 || c.MinPow > 256 {
		errs = append(errs, errors.New("--min-pow: must be between 0 and 256"))
	}
	return errs
}

// Writes says whose events the relay accepts.
type Writes string

// The choices of Writes.
const (
	WritesOpen    Writes = "open"
	WritesMembers Writes = "members"
)

// UnmarshalText reads open or members.
func (w *Writes) UnmarshalText(text []byte) error {
	return choice.Read(w, text, WritesOpen, WritesMembers)
}

// KindRange is the event kinds from First to Last.
type KindRange struct{ First, Last int }

// UnmarshalText reads 1 or 30000-39999.
func (k *KindRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(string(text), "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if firstErr != nil || lastErr != nil || first > last {
		return fmt.Errorf("%q is not a kind from 0 to 65535, or a range such as 30000-39999", text)
	}
	*k = KindRange{int(first), int(last)}
	return nil
}

// Age is a length of time that may be written in days.
type Age time.Duration

// UnmarshalText reads 90d or 12h30m.
func (a *Age) UnmarshalText(text []byte) error {
	normalized, unit := strings.ToLower(strings.ReplaceAll(string(text), " ", "")), time.Duration(1)
	if days, ok := strings.CutSuffix(normalized, "d"); ok && strings.Trim(days, "0123456789.") == "" {
		normalized, unit = days+"h", 24
	}
	length, err := time.ParseDuration(normalized)
	if err != nil || length < 0 || length > math.MaxInt64/unit {
		return fmt.Errorf("%q is not a length of time such as 15m, 12h or 90d", text)
	}
	*a = Age(length * unit)
	return nil
}
