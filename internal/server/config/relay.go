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
	RelayName        string            `placeholder:"TEXT" help:"Name in the relay's information document; by default the host of --url."`
	RelayDescription string            `placeholder:"TEXT" help:"Description in that document."`
	RelayIcon        string            `placeholder:"URL" help:"Icon in that document."`
	RelayContact     string            `placeholder:"URI" help:"Contact in that document, such as a mailto: address."`
	RelayAdmin       []didresolver.Key `placeholder:"KEY" help:"Keys that may manage the relay (NIP-86)."`
	Search           Switch            `default:"on" placeholder:"on|off" help:"Word search (NIP-50)."`
	Sync             Switch            `default:"on" placeholder:"on|off" help:"Negentropy sync (NIP-77)."`

	RelayWrites  Writes        `default:"open" placeholder:"open|members" help:"Take events from anyone, or only by and to members: pod owners, admins and the allow list."`
	RelayKinds   []KindRange   `placeholder:"KIND" help:"Take only these kinds, such as 0,1,30000-39999."`
	MinPow       int           `placeholder:"BITS" help:"Proof of work (NIP-13) asked of non-members."`
	MaxEventAge  Age           `placeholder:"TIME" help:"Refuse events dated longer ago than this, such as 365d."`
	MaxEventLead Age           `default:"15m" placeholder:"TIME" help:"Refuse events dated further ahead than this; 0 for no bound."`
	RetainAge    Age           `placeholder:"TIME" help:"Remove non-members' events once they are this old, such as 90d."`
	RetainSize   bytesize.Size `default:"10GiB" help:"Remove non-members' oldest events when all events exceed this; 0 for no bound."`

	MaxMessage       bytesize.Size `default:"512KiB" help:"Largest message from a relay client."`
	MaxEventTags     int           `default:"10000" help:"Tags in one event."`
	MaxSubscriptions int           `default:"100" help:"Open subscriptions on one connection."`
	MaxSubscribed    bytesize.Size `default:"4MiB" help:"Size of one connection's open subscriptions together."`
	MaxFilters       int           `default:"20" help:"Filters in one request."`
	MaxFilterValues  int           `default:"5000" help:"Ids, authors, kinds and tag values in one filter."`
	MaxSearchWords   int           `default:"32" help:"Words in one search."`
	DefaultLimit     int           `default:"500" help:"Events returned for a filter that names no limit."`
	MaxLimit         int           `default:"5000" help:"Most events returned for one filter."`
	QueryTimeout     time.Duration `default:"5s" help:"Time that one request may spend in the database."`
	MaxUnsent        bytesize.Size `default:"8MiB" help:"Bytes that may wait for a slow client before it is dropped."`
	MaxAuthKeys      int           `default:"32" help:"Keys that may authenticate on one connection."`
	MaxSyncEvents    int           `default:"1000000" help:"Events in one negentropy session; all sessions together hold twice as many."`
	MaxConnections   int           `default:"20000" help:"Open relay connections."`

	ConnectionsPerAddress int `default:"100" help:"Open relay connections from one address."`
	EventsPerMinute       int `default:"1200" help:"Events from one address."`
	KeyEventsPerMinute    int `default:"600" help:"New stored events by one key."`
	RequestsPerMinute     int `default:"3000" help:"Relay connections, queries and AUTHs from one address."`
}

// Check returns every fault in the settings.
func (c *Relay) Check() (faults []error) {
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
			faults = append(faults, fmt.Errorf("%s: must be above zero", limit.flag))
		}
	}
	if c.MaxLimit < c.DefaultLimit {
		faults = append(faults, fmt.Errorf("--max-limit: must be at least --default-limit, which is %d", c.DefaultLimit))
	}
	if c.MaxUnsent/2 < max(c.MaxMessage, 128<<10) {
		faults = append(faults, errors.New("--max-unsent: must be at least 256KiB and twice --max-message"))
	}
	if c.MinPow < 0 || c.MinPow > 256 {
		faults = append(faults, errors.New("--min-pow: must be between 0 and 256"))
	}
	return faults
}

// Writes says whose events the relay takes.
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
	written, unit := strings.ToLower(strings.ReplaceAll(string(text), " ", "")), time.Duration(1)
	if days, ok := strings.CutSuffix(written, "d"); ok && strings.Trim(days, "0123456789.") == "" {
		written, unit = days+"h", 24
	}
	length, err := time.ParseDuration(written)
	if err != nil || length < 0 || length > math.MaxInt64/unit {
		return fmt.Errorf("%q is not a length of time such as 15m, 12h or 90d", text)
	}
	*a = Age(length * unit)
	return nil
}
