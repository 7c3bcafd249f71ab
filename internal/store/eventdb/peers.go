package eventdb

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	factRules store.Fact = "relay-rules"
	// echoTimeout is how long Publish waits for its own announcement to come back.
	echoTimeout = 2 * time.Second
	serialBytes = 8
)

// peers implements events.Peers, where its methods are described.
type peers struct {
	*store.DB
	events *Store
	rules  store.Fresh[string]

	serial        atomic.Uint64
	pendingEchoes sync.Map // maps the serial of each waiting Publish to a channel that its echo closes
}

// Peers returns the nodes that share the database, or nil if it is not shared.
func (s *Store) Peers() events.Peers {
	if !s.db.Shared() {
		return nil
	}
	p := &peers{DB: s.db, events: s}
	p.rules.Query = func() (string, error) { return s.db.Fact(context.Background(), factRules) }
	return p
}

// Publish reaches even this node's subscribers only through the announcement, so they
// get the event even if the reply to its commit was lost. It waits for the
// announcement to come back, so that the client's next REQ does not receive the event
// as a live one. A single node behaves the same way.
func (p *peers) Publish(ctx context.Context, e *nostr.Event) error {
	serial, echoed := p.serial.Add(1), make(chan struct{})
	p.pendingEchoes.Store(serial, echoed)
	defer p.pendingEchoes.Delete(serial)
	if err := p.saveAndAnnounce(ctx, binary.BigEndian.AppendUint64(nil, serial), e); err != nil || p.ListenErr() != nil {
		return err
	}
	select {
	case <-echoed:
	case <-time.After(echoTimeout):
	}
	return nil
}

func (p *peers) saveAndAnnounce(ctx context.Context, serial []byte, e *nostr.Event) error {
	if nostr.IsEphemeralKind(e.Kind) {
		return p.Announce(ctx, store.ChannelEvents, append(serial, events.Encode(e).JSON...))
	}
	a, err := p.events.prepare(e)
	if err != nil {
		return err
	}
	message := append(serial, a.JSON...) //nolint:gocritic // Nothing else uses serial.
	return p.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
		err := p.events.save(ctx, tx, a)
		if err == nil {
			tx.Announce(store.ChannelEvents, message)
		}
		return err
	})
}

func (p *peers) AnnounceInbox(ctx context.Context, inbox events.Inbox) error {
	return p.Announce(ctx, store.ChannelInboxes, packed.Record{}.Text(inbox.ID, inbox.Key).Int(int64(inbox.Lease)))
}

func (p *peers) Listen(l events.Listener) (stop func()) {
	return p.ListenAll(l.Gap, map[store.Channel]func(message []byte, own bool){
		store.ChannelEvents: func(message []byte, own bool) {
			record, err := events.Decode(string(message[min(serialBytes, len(message)):]))
			if err != nil {
				return // The message is malformed, so it is not from a node.
			}
			if l.Event(record); own {
				p.echoed(binary.BigEndian.Uint64(message))
			}
		},
		store.ChannelInboxes: func(message []byte, _ bool) {
			r := packed.Read(message)
			if inbox := (events.Inbox{ID: r.Text(), Key: r.Text(), Lease: time.Duration(r.Int())}); r.Err() == nil {
				l.Inbox(inbox)
			}
		},
		store.ChannelRules: func([]byte, bool) { l.Rules() },
	})
}

func (p *peers) echoed(serial uint64) {
	waiting, _ := p.pendingEchoes.LoadAndDelete(serial)
	if echoed, ok := waiting.(chan struct{}); ok {
		close(echoed)
	}
}

func (p *peers) RulesVersion() (string, error) { return p.rules.Get() }

func (p *peers) TryExclusive(ctx context.Context, lock string, run func(context.Context) error) error {
	return p.DB.TryExclusive(ctx, store.Lock(lock), run)
}

// announceRules must accompany each change to the administrators' lists.
func (s *Store) announceRules(ctx context.Context, tx *store.Tx) error {
	if !s.db.Shared() {
		return nil
	}
	tx.Announce(store.ChannelRules, nil)
	return s.db.SetFact(ctx, factRules, rand.Text())
}

// WatchProfiles is like ProfilesEpoch, for a caller that can tolerate learning of a
// change a moment late. In return, its epochs also last on a shared database.
func (s *Store) WatchProfiles() (current func() epoch.Epoch, stop func()) {
	if !s.db.Shared() {
		return s.ProfilesEpoch, func() {}
	}
	var changes atomic.Int64
	end := func() { changes.Add(1) }
	stop = s.db.Listen(store.ChannelProfiles, store.Listener{OnMessage: func([]byte, bool) { end() }, Gap: end})
	return func() epoch.Epoch { return epoch.Epoch(changes.Load() + 1) }, stop
}
