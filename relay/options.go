package relay

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// Store keeps the relay's events and its administrators' lists.
type Store interface {
	// SaveEvent returns once the event and its effects on others, such as replacing or
	// deleting them, are on disk. events.IsRejection tells an event that the store
	// declines from a failure.
	SaveEvent(context.Context, *nostr.Event) error
	// Query yields matches newest first and then by id, or best first for a search.
	Query(ctx context.Context, q events.Query, yield func(events.Record) error) error
	Count(context.Context, ...events.Query) (int64, error)
	// IndexWords makes a batch of new events searchable, and reports whether more are
	// waiting.
	IndexWords(context.Context) (more bool, err error)
	Prune(context.Context, events.Retention) (removed int, err error)
	Rules(context.Context) (events.Rules, error)
	ChangeRules(context.Context, events.RuleChange) error
}

// Members tells which keys are members of the relay, such as the owners of pods.
// Administrators and keys on the allow list count as members too.
type Members interface {
	IsMember(context.Context, didresolver.Key) (bool, error)
	Members(context.Context) ([]didresolver.Key, error)
}

// Ledger remembers single-use credentials.
type Ledger interface {
	// Spend reports whether id is new, and remembers it until expires.
	Spend(ctx context.Context, id []byte, expires time.Time) (fresh bool, err error)
}

// Options configure a Relay. URL and Store are required, and Spent with Admins.
type Options struct {
	// URL is the public origin. The relay is at its paths / and /relay.
	URL     origin.Origin
	Store   Store
	Members Members
	// Peers is nil unless other nodes use the same Store.
	Peers events.Peers
	// Admins may use the management API (NIP-86). Spent records their tokens, so that each
	// works only once.
	Admins []didresolver.Key
	Spent  Ledger
	Info   Info
	Policy Policy
	// Each field of Limits that is left zero takes its value from DefaultLimits.
	Limits Limits
	Rates  Rates
	// NoSearch and NoSync switch off NIP-50 and NIP-77.
	NoSearch, NoSync bool
	Log              *slog.Logger
}

// Info fills the relay's information document (NIP-11).
type Info struct{ Name, Description, Icon, Contact, Version string }

// Policy says which events are accepted and how long they are kept. A zero field sets
// no restriction, so the zero Policy accepts and keeps everything.
type Policy struct {
	// MembersOnly accepts only events that a member wrote or that tag a member.
	MembersOnly bool
	// Kinds are the only kinds accepted. If it is empty, all are.
	Kinds []KindRange
	// MinPoW is the proof of work (NIP-13) asked of non-members, in bits.
	MinPoW int
	// MaxAge and MaxLead are how far created_at may lie in the past and in the future.
	MaxAge, MaxLead time.Duration
	// Non-members' events are removed once they are older than RetainAge, and oldest first
	// while all events together exceed RetainBytes.
	RetainAge   time.Duration
	RetainBytes int64
}

// KindRange is the kinds from First to Last.
type KindRange struct{ First, Last int }

// Limits bound the memory and work that clients can cost the relay. A zero field takes
// its value from DefaultLimits.
type Limits struct {
	MessageBytes      int           // of one message from a client
	EventTags         int           // in one event
	Subscriptions     int           // per connection
	SubscriptionBytes int           // of one connection's open REQs together
	Filters           int           // per request
	FilterValues      int           // ids, authors, kinds and tag values in one filter
	SearchWords       int           // in one search
	DefaultLimit      int           // events per filter that names no limit
	MaxLimit          int           // events per filter, whatever limit it names
	QueryTime         time.Duration // that one request may spend in the Store
	UnsentBytes       int           // that may wait for a slow client before it is disconnected
	AuthKeys          int           // that may authenticate on one connection
	SyncEvents        int           // in one NIP-77 session; all sessions together may hold twice as many
	Connections       int           // open at one time
}

// DefaultLimits suit a public relay.
func DefaultLimits() Limits {
	return Limits{
		MessageBytes: 512 << 10, EventTags: 10_000,
		Subscriptions: 100, SubscriptionBytes: 4 << 20, Filters: 20, FilterValues: 5000, SearchWords: 32,
		DefaultLimit: 500, MaxLimit: 5000, QueryTime: 5 * time.Second,
		UnsentBytes: 8 << 20, AuthKeys: 32, SyncEvents: 1_000_000, Connections: 20_000,
	}
}

// withDefaults returns l with each zero field set to its default.
func (l Limits) withDefaults() Limits {
	d := DefaultLimits()
	return Limits{
		MessageBytes:      cmp.Or(l.MessageBytes, d.MessageBytes),
		EventTags:         cmp.Or(l.EventTags, d.EventTags),
		Subscriptions:     cmp.Or(l.Subscriptions, d.Subscriptions),
		SubscriptionBytes: cmp.Or(l.SubscriptionBytes, d.SubscriptionBytes),
		Filters:           cmp.Or(l.Filters, d.Filters),
		FilterValues:      cmp.Or(l.FilterValues, d.FilterValues),
		SearchWords:       cmp.Or(l.SearchWords, d.SearchWords),
		DefaultLimit:      cmp.Or(l.DefaultLimit, d.DefaultLimit),
		MaxLimit:          cmp.Or(l.MaxLimit, d.MaxLimit),
		QueryTime:         cmp.Or(l.QueryTime, d.QueryTime),
		UnsentBytes:       cmp.Or(l.UnsentBytes, d.UnsentBytes),
		AuthKeys:          cmp.Or(l.AuthKeys, d.AuthKeys),
		SyncEvents:        cmp.Or(l.SyncEvents, d.SyncEvents),
		Connections:       cmp.Or(l.Connections, d.Connections),
	}
}

// Rates limit each client address and each key. A zero field means no limit. A client
// may use a whole minute's allowance at once.
type Rates struct {
	ConnectionsPerAddress int // open at one time
	// Per minute:
	EventsPerAddress, EventsPerKey, RequestsPerAddress int
}
