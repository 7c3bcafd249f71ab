package relay

import (
	"context"
	"slices"
	"strconv"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/relay/internal/hub"
)

// bytesPerValue is about how much memory the hub needs for one filter value, however
// short it is.
const bytesPerValue = 64

// requests holds a session's subscriptions.
type requests struct {
	subscriptions map[string]*subscription
	subscribed    int           // bytes of their REQs
	answering     *subscription // the REQ that khatru is answering; nothing else runs meanwhile
	replacement   *message      // a REQ that waits until the subscription with the same id is closed
}

type subscription struct {
	*hub.Subscription
	id      string
	filters []events.Filter
	size    int // in memory, roughly
}

// subscribe opens a subscription and returns the REQ for khatru, which manages its
// life cycle. That REQ has only the id, because khatru would misread the filters and
// keep a second copy of them.
func (s *session) subscribe(m *message) ([]byte, error) {
	limits := &s.relay.opts.Limits
	if err := s.checkFilters(m.filters); err != nil {
		return nil, err
	}
	size := 0
	for i := range m.filters {
		size += bytesPerValue * m.filters[i].Values()
	}
	switch size = max(size, m.size); {
	case len(s.subscriptions) >= limits.Subscriptions:
		return nil, refuse("blocked: %d subscriptions are open (--max-subscriptions); close one", limits.Subscriptions)
	case s.subscribed+size > limits.SubscriptionBytes:
		return nil, refuse("blocked: the open subscriptions would be over %d bytes (--max-subscribed); close one", limits.SubscriptionBytes)
	case s.subscriptions == nil:
		s.subscriptions = map[string]*subscription{}
	}
	s.answering = &subscription{id: m.id, filters: m.filters, size: size}
	s.answering.Subscription = s.relay.hub.Subscribe(s, m.id, m.filters, limits.UnsentBytes/2)
	s.subscriptions[m.id] = s.answering
	s.subscribed += size
	s.sequencer.AcquireExclusive()
	return []byte(`["REQ",` + quote(m.id) + `,{}]`), nil
}

// answerRequest sends the stored events. khatru follows them with EOSE or CLOSED.
func (s *session) answerRequest(ctx context.Context) error {
	sub, limits := s.answering, &s.relay.opts.Limits
	if err := s.relay.listenErr(); err != nil {
		return err
	}
	q := s.newQuery()
	for _, q.Filter = range sub.filters {
		if q.Limit == events.NoLimit {
			q.Limit = max(limits.DefaultLimit, len(q.IDs))
		}
		q.Limit = min(q.Limit, limits.MaxLimit)
		if err := s.relay.opts.Store.Query(ctx, q, sub.SendStored); err != nil {
			return err
		}
	}
	return nil
}

// newQuery returns a query for the caller to add a filter to. Copies of it share one
// request's time budget.
func (s *session) newQuery() events.Query {
	return events.Query{Reader: s.Reader(), Time: new(s.relay.opts.Limits.QueryTime)}
}

// unsubscribe returns the CLOSE for khatru, or nil if the id is not in use. Later
// messages do not wait for it. If khatru handles it late, it may drop its own record
// of a newer subscription with the same id, which is harmless because the hub delivers
// the events.
func (s *session) unsubscribe(id string) []byte {
	sub := s.subscriptions[id]
	if sub == nil {
		return nil
	}
	s.drop(sub)
	return []byte(`["CLOSE",` + quote(id) + `]`)
}

func (s *session) drop(sub *subscription) {
	sub.Close()
	delete(s.subscriptions, sub.id)
	s.subscribed -= sub.size
}

// count answers a COUNT (NIP-45).
func (s *session) count(m *message) error {
	if err := s.checkFilters(m.filters); err != nil {
		return err
	}
	queries := slices.Repeat([]events.Query{s.newQuery()}, len(m.filters))
	for i, f := range m.filters {
		queries[i].Filter = f
	}
	n, err := s.relay.opts.Store.Count(s.relay.lifetime, queries...)
	if err == nil {
		s.Send(`["COUNT",`, quote(m.id), `,{"count":`, strconv.FormatInt(n, 10), `}]`)
	}
	return err
}

// checkFilters applies the limits and the rules on private messages to a REQ, a COUNT
// or a NEG-OPEN.
func (s *session) checkFilters(filters []events.Filter) error {
	if err := s.chargeRequest(); err != nil {
		return err
	}
	opts := &s.relay.opts
	somePrivate, onlyPrivate := false, true
	for i := range filters {
		switch f := &filters[i]; {
		case f.Values() > opts.Limits.FilterValues:
			return refuse("invalid: more than %d values in a filter (--max-filter-values)", opts.Limits.FilterValues)
		case f.Search != nil && opts.NoSearch:
			return refuse("unsupported: search is switched off here (--search)")
		case f.Search.Size() > opts.Limits.SearchWords:
			return refuse("invalid: more than %d words in a search (--max-search-words)", opts.Limits.SearchWords)
		default:
			private := slices.ContainsFunc(f.Kinds, events.Private)
			public := slices.ContainsFunc(f.Kinds, func(kind int) bool { return !events.Private(kind) })
			somePrivate, onlyPrivate = somePrivate || private, onlyPrivate && private && !public
		}
	}
	switch {
	case len(s.Reader().Keys) > 0:
	case onlyPrivate:
		return refuse("auth-required: private messages are served only to their parties")
	case somePrivate:
		s.challenge()
	}
	return nil
}

func (s *session) chargeRequest() error {
	if !s.relay.requestsByAddress.Allow(s.address) {
		return refuse("rate-limited: over %d requests a minute from your address (--requests-per-minute)", s.relay.opts.Rates.RequestsPerAddress)
	}
	return nil
}
