// Package upstream makes a relay an indexer: it copies profiles, follow lists and
// relay lists (kinds 0, 3 and 10002) from other relays and keeps them current. Those
// relays are not trusted, so every event is verified.
package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/nbd-wtf/go-nostr"
	"golang.org/x/time/rate"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
)

const (
	// maxLookups bounds concurrent look-ups. Relays commonly allow 20 subscriptions on a
	// connection, and the live subscriptions need some of those.
	maxLookups = 8
	maxMisses  = 20_000
	// burstSeconds is how many seconds' worth of look-ups may be made at once.
	burstSeconds = 10
	// reannouncePeriod is how often other nodes are reminded of a key that clients still
	// ask for.
	reannouncePeriod = 5 * time.Minute
)

var kinds = []int{nostr.KindProfileMetadata, nostr.KindFollowList, nostr.KindRelayListMetadata}

// Store is the relay that the indexer fills.
type Store interface {
	// Latest returns a key's event of a replaceable kind, or nil.
	Latest(ctx context.Context, key didresolver.Key, kind int) (*nostr.Event, error)
	// Add stores a verified event. It returns no error for an event that the store
	// rejects, such as an older version.
	Add(ctx context.Context, event *nostr.Event) error
	// Members returns the keys that are always kept current.
	Members(ctx context.Context) ([]didresolver.Key, error)
	// Recent returns the keys of the newest profiles, newest first.
	Recent(ctx context.Context, limit int) ([]didresolver.Key, error)
}

// Options configure an Indexer.
type Options struct {
	// URLs name the upstream relays. They are dialled as they are, so they must
	// come from the operator.
	URLs  []string
	Store Store
	// Keys is how many keys are kept current besides the members'.
	Keys int
	// Rate is how many unknown keys may be looked up per second.
	Rate int
	// Timeout bounds one look-up.
	Timeout time.Duration
	// Announce, if set, must cause Follow to be called with the key on every other node.
	Announce func(context.Context, didresolver.Key) error
	Log      *slog.Logger
}

// timing holds the delays, so that tests can shorten them.
type timing struct {
	grace              time.Duration // how long other relays may still answer once one has found a key
	recheck            time.Duration // how often the list of members is read
	confirm            time.Duration // how long a relay may take to confirm a subscription
	minInterval        time.Duration // the shortest time between two changes of subscription
	minRetry, maxRetry time.Duration
}

// retry returns a delay that doubles with each failure. It has jitter, so that servers
// which lost a relay together do not reconnect together.
func (p timing) retry(failures int) time.Duration {
	longest := min(p.minRetry<<min(failures, 20), p.maxRetry)
	return longest/2 + rand.N(longest/2)
}

// Indexer copies events from upstream relays. Run must be running for Fetch and
// KeepCurrent to reach them.
type Indexer struct {
	store    Store
	announce func(context.Context, didresolver.Key) error
	timeout  time.Duration
	timing   timing
	links    []*link

	// known holds the keys that have events here, ordered by when they were last asked
	// for. A key without events is never added, so made-up keys cannot evict real ones.
	// The value is when the key was last announced to the other nodes.
	known    *lru.Cache[didresolver.Key, time.Time]
	maxKnown int
	lookups  *fetch.Cache[struct{}]
	slots    chan struct{}
	limiter  *rate.Limiter
	log      *slog.Logger
}

// New returns an Indexer that has contacted nobody yet.
func New(o Options) *Indexer {
	known, _ := lru.New[didresolver.Key, time.Time](max(o.Keys, 1)) // fails only for a size below one
	x := &Indexer{
		store: o.Store, announce: o.Announce, timeout: o.Timeout, known: known, maxKnown: o.Keys, log: cmp.Or(o.Log, slog.Default()),
		timing: timing{
			grace: 300 * time.Millisecond, recheck: 30 * time.Second, confirm: 30 * time.Second, minInterval: 2 * time.Second,
			minRetry: time.Second, maxRetry: 5 * time.Minute,
		},
		lookups: fetch.NewCache[struct{}](maxMisses, fetch.DefaultTTL),
		slots:   make(chan struct{}, maxLookups),
		limiter: rate.NewLimiter(rate.Limit(o.Rate), o.Rate*burstSeconds),
	}
	for _, url := range slices.Compact(slices.Sorted(slices.Values(o.URLs))) {
		x.links = append(x.links, newLink(x, url))
	}
	return x
}

// Run stays connected to every upstream relay until the context ends.
func (x *Indexer) Run(ctx context.Context) { x.onEachLink(ctx, "stay connected to", (*link).run) }

// KeepCurrent subscribes to updates of the members' keys and the known keys until the
// context ends. It needs to run on only one node.
func (x *Indexer) KeepCurrent(ctx context.Context) {
	recent, err := x.store.Recent(ctx, x.maxKnown)
	if err != nil && ctx.Err() == nil {
		x.log.Error("cannot list the keys to keep current", "error", err)
	}
	for _, key := range slices.Backward(recent) {
		x.known.ContainsOrAdd(key, time.Now())
	}
	x.onEachLink(ctx, "follow keys on", (*link).keepCurrent)
}

// onEachLink runs work for every relay until ctx ends. The work has its own
// back-off and does not return earlier, so Every only restarts it after a panic.
func (x *Indexer) onEachLink(ctx context.Context, name string, work func(*link, context.Context)) {
	var list []jobs.Job
	for _, l := range x.links {
		list = append(list, jobs.Job{Name: name + " " + l.url, Every: x.timing.recheck, Run: func(ctx context.Context) error {
			work(l, ctx)
			return nil
		}})
	}
	jobs.Run(ctx, x.log, list...)
}

// Fetch makes sure that a key's events are stored, and keeps them current from then
// on. It waits for the upstream relays only if no event of the key is stored, and
// fails only if none of them could be asked.
func (x *Indexer) Fetch(ctx context.Context, key didresolver.Key) error {
	announcedAt, known := x.known.Get(key)
	held, err := x.hasEvents(ctx, key)
	if err != nil {
		return err
	}
	if held {
		if !known || x.announce != nil && time.Since(announcedAt) > reannouncePeriod {
			x.announceAndFollow(ctx, key)
		}
		return nil
	}
	_, err = x.lookups.Get(ctx, key.Hex(), func(ctx context.Context) (struct{}, error) { return struct{}{}, x.lookUp(ctx, key) })
	return err
}

func (x *Indexer) hasEvents(ctx context.Context, key didresolver.Key) (bool, error) {
	for _, kind := range kinds {
		if event, err := x.store.Latest(ctx, key, kind); event != nil || err != nil {
			return event != nil, err
		}
	}
	return false, nil
}

// announceAndFollow tells the other nodes too, since any of them may be the one that
// runs KeepCurrent.
func (x *Indexer) announceAndFollow(ctx context.Context, key didresolver.Key) {
	if x.announce != nil && x.announce(ctx, key) != nil {
		return // The next Fetch of this key tries again.
	}
	x.Follow(key)
}

// Follow adds a key that has events here to those kept current. It does not block.
func (x *Indexer) Follow(key didresolver.Key) {
	x.known.Add(key, time.Now())
	for _, l := range x.links {
		l.changed.Send()
	}
}

// followed returns the keys to keep current, as sorted hex.
func (x *Indexer) followed(ctx context.Context) ([]string, error) {
	members, err := x.store.Members(ctx)
	if err != nil {
		return nil, fmt.Errorf("list members: %w", err)
	}
	var authors []string
	for _, key := range slices.Concat(members, x.known.Keys()) {
		authors = append(authors, key.Hex())
	}
	slices.Sort(authors)
	return slices.Compact(authors), nil
}

// lookUp waits for a free slot, and then asks all relays concurrently.
func (x *Indexer) lookUp(ctx context.Context, key didresolver.Key) error {
	if !x.limiter.Allow() {
		return fault.FromSetting("--upstream-rate", fmt.Errorf("too many unknown keys are being looked up: %w", fetch.ErrBusy))
	}
	ctx, cancel := context.WithTimeoutCause(ctx, x.timeout, fault.FromSetting("--upstream-timeout", fmt.Errorf("no answer within %v", x.timeout)))
	defer cancel()
	select {
	case x.slots <- struct{}{}:
		defer func() { <-x.slots }()
	case <-ctx.Done():
		return fmt.Errorf("the upstream relays are slow: %w", fetch.ErrBusy)
	}

	failures := make([]error, len(x.links))
	found := make([]bool, len(x.links))
	var queries sync.WaitGroup
	for i, l := range x.links {
		queries.Go(func() {
			if found[i], failures[i] = l.lookUp(ctx, key); found[i] {
				// Do not wait long for slower relays. Following the key will fetch their events.
				time.AfterFunc(x.timing.grace, cancel)
			}
		})
	}
	queries.Wait()

	if slices.Contains(found, true) {
		x.announceAndFollow(context.WithoutCancel(ctx), key)
		return nil
	}
	if slices.Contains(failures, nil) {
		return nil
	}
	return errors.Join(failures...)
}
