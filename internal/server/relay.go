package server

import (
	"log/slog"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/version"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/relay"
)

func newRelay(cfg *config.Serve, db *store.DB, members relay.Members, spent relay.Ledger, log *slog.Logger) (*relay.Relay, error) {
	events := eventdb.ForRelay(db, cfg.URL.HasRelayAt)
	o := relay.Options{
		URL: cfg.URL, Store: events, Peers: events.Peers(), Members: members, Admins: cfg.RelayAdmin, Spent: spent, Log: log,
		NoSearch: !cfg.Search.On, NoSync: !cfg.Sync.On,
		Info:   relay.Info{Name: cfg.RelayName, Description: cfg.RelayDescription, Icon: cfg.RelayIcon, Contact: cfg.RelayContact, Version: version.String()},
		Policy: relayPolicy(&cfg.Relay),
		Limits: relayLimits(&cfg.Relay),
	}
	if cfg.RateLimited() {
		o.Rates = relay.Rates{
			ConnectionsPerAddress: cfg.ConnectionsPerAddress, RequestsPerAddress: cfg.RequestsPerMinute,
			EventsPerAddress: cfg.EventsPerMinute, EventsPerKey: cfg.KeyEventsPerMinute,
		}
	}
	return relay.New(o)
}

func relayPolicy(c *config.Relay) relay.Policy {
	policy := relay.Policy{
		MembersOnly: c.RelayWrites == config.WritesMembers, MinPoW: c.MinPow,
		MaxAge: time.Duration(c.MaxEventAge), MaxLead: time.Duration(c.MaxEventLead),
		RetainAge: time.Duration(c.RetainAge), RetainBytes: int64(c.RetainSize),
	}
	for _, kinds := range c.RelayKinds {
		policy.Kinds = append(policy.Kinds, relay.KindRange(kinds))
	}
	return policy
}

func relayLimits(c *config.Relay) relay.Limits {
	return relay.Limits{
		MessageBytes: int(c.MaxMessage), EventTags: c.MaxEventTags,
		Subscriptions: c.MaxSubscriptions, SubscriptionBytes: int(c.MaxSubscribed),
		Filters: c.MaxFilters, FilterValues: c.MaxFilterValues, SearchWords: c.MaxSearchWords,
		DefaultLimit: c.DefaultLimit, MaxLimit: c.MaxLimit, QueryTime: c.QueryTimeout,
		UnsentBytes: int(c.MaxUnsent), AuthKeys: c.MaxAuthKeys, SyncEvents: c.MaxSyncEvents, Connections: c.MaxConnections,
	}
}
