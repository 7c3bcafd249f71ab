package relay

import (
	"strings"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr/nip77/negentropy"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/negframe"
	"github.com/nostrpod/nostrpod/relay/internal/idset"
)

const (
	maxSyncs = 8 // per connection
	// A sync session ends if its client is idle for syncIdleTimeout, or has not finished
	// within syncLifetime.
	syncIdleTimeout = time.Minute
	syncLifetime    = 10 * time.Minute
	// syncFrame is the size limit of a reply in bytes, before hex encoding doubles it.
	syncFrame = 60 << 10
)

// syncs holds a connection's open negentropy sessions (NIP-77).
type syncs struct {
	syncMu sync.Mutex // guards open, which the timers also change
	open   map[string]*reconciliation
}

type reconciliation struct {
	*negentropy.Negentropy
	size     int
	timer    *time.Timer
	deadline time.Time
}

// reconcile answers a NEG-OPEN or a NEG-MSG. Any refusal ends that session.
func (s *session) reconcile(m *message) (err error) {
	s.syncMu.Lock()
	defer s.syncMu.Unlock()
	answered := false
	defer func() {
		if !answered {
			s.releaseSync(m.id)
		}
	}()
	if m.err != nil {
		return m.err
	}
	// go-nostr's reader trusts every length in the message.
	clientFrame, err := negframe.Clean(m.negentropy)
	if err != nil {
		return refuse("invalid: %v", err)
	}
	if m.label == labelNegOpen {
		s.releaseSync(m.id)
		err = s.openSync(strings.Clone(m.id), m.filters)
	} else {
		err = s.chargeRequest()
	}
	if err != nil {
		return err
	}
	open := s.open[m.id]
	if open == nil {
		return refuse("closed: no such session is open")
	}
	answer, err := open.Reconcile(clientFrame)
	if err != nil {
		return refuse("invalid: %v", err)
	}
	open.timer.Reset(min(syncIdleTimeout, time.Until(open.deadline)))
	s.Send(`["NEG-MSG",`, quote(m.id), `,"`, answer, `"]`)
	answered = true
	return nil
}

func (s *session) openSync(id string, filters []events.Filter) error {
	switch {
	case s.relay.opts.NoSync:
		return refuse("blocked: negentropy is switched off here (--sync)")
	case len(s.open) >= maxSyncs:
		return refuse("blocked: %d negentropy sessions are open; close one", maxSyncs)
	case s.open == nil:
		s.open = map[string]*reconciliation{}
	}
	if err := s.checkFilters(filters); err != nil {
		return err
	}
	set, err := s.collectIDs(filters[0])
	if err != nil {
		return err
	}
	open := &reconciliation{Negentropy: negentropy.New(set, syncFrame), size: set.Size(), deadline: time.Now().Add(syncLifetime)}
	open.timer = time.AfterFunc(syncIdleTimeout, func() {
		s.syncMu.Lock()
		defer s.syncMu.Unlock()
		if s.open[id] == open {
			s.releaseSync(id)
			s.Send(refusalOf(&message{label: labelNegMsg, id: id, hasID: true}, refusal("closed: the session took too long")))
		}
	})
	s.open[id] = open
	return nil
}

// collectIDs collects the ids that match f, and counts them against the limit for all
// sync sessions together.
func (s *session) collectIDs(f events.Filter) (*idset.Set, error) {
	// Reading a large set takes longer than an ordinary query may.
	const timeFactor = 6
	limit, held := s.relay.opts.Limits.SyncEvents, &s.relay.syncedEvents
	set, q := &idset.Set{}, s.newQuery()
	q.Filter = f
	*q.Time *= timeFactor
	err := s.relay.opts.Store.Query(s.relay.lifetime, q, func(r events.Record) error {
		set.Add(r.CreatedAt, r.ID)
		switch all := held.Add(1); {
		case set.Size() > limit:
			return refuse("blocked: more than %d events match (--max-sync-events); sync a span of time at a time", limit)
		case all > 2*int64(limit):
			return refuse("rate-limited: other sessions hold too many events (--max-sync-events); try again later")
		}
		return nil
	})
	if err != nil {
		held.Add(-int64(set.Size()))
		return nil, err
	}
	set.Seal()
	return set, nil
}

func (s *session) releaseSync(id string) {
	if open := s.open[id]; open != nil {
		open.timer.Stop()
		s.relay.syncedEvents.Add(-int64(open.size))
		delete(s.open, id)
	}
}

func (s *session) endSync(id string) {
	s.syncMu.Lock()
	defer s.syncMu.Unlock()
	s.releaseSync(id)
}

func (s *session) endSyncs() {
	s.syncMu.Lock()
	defer s.syncMu.Unlock()
	for id := range s.open {
		s.releaseSync(id)
	}
}
