package relay

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

const (
	// The search index is updated after this many events, or after indexPeriod. A search
	// does not wait for either, because it first indexes any newer events.
	indexEvery  = 1024
	indexPeriod = 10 * time.Second
	prunePeriod = time.Minute
	// rulesPeriod is how often the lists are read again, in case another process has
	// changed them.
	rulesPeriod = 30 * time.Second
)

// Run does the relay's background work until ctx ends or the relay is closed: it
// removes expired events, feeds the search index and reloads the administrators'
// lists. Call it once, and keep it running for as long as clients are served.
// Clients may connect before it has started, and will miss no event.
func (r *Relay) Run(ctx context.Context) {
	r.running.RLock()
	defer r.running.RUnlock()
	if r.lifetime.Err() != nil {
		return // The relay is closed, and its store may be too.
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	defer context.AfterFunc(r.lifetime, stop)()
	list := r.jobs()
	for i := range list {
		list[i].Run = r.tolerateOutage(list[i].Run)
	}
	jobs.Run(ctx, r.opts.Log, list...)
}

func (r *Relay) jobs() []jobs.Job {
	list := []jobs.Job{
		{Name: "remove expired and old events", Every: prunePeriod, Run: r.onOneNode("prune", r.prune)},
		{Name: "reload the relay's lists", Every: rulesPeriod, Wake: r.rulesChanged, Run: r.loadRules},
	}
	if !r.opts.NoSearch {
		list = append(list, jobs.Job{Name: "index events for search", Every: indexPeriod, Wake: r.indexDue, Run: r.onOneNode("index", r.index)})
	}
	if r.opts.Peers != nil {
		list = append(list,
			jobs.Job{Name: "forget the events sent to subscriptions", Every: forgetSentPeriod, Run: r.forgetSentEvents},
			jobs.Job{Name: "renew the leases of signer inboxes", Every: inboxLease / 3, Run: r.renewInboxes},
		)
	}
	return list
}

// tolerateOutage keeps a job from logging an error on every run while the database
// is unreachable. A job that was interrupted, as by losing its lock, has not failed.
func (r *Relay) tolerateOutage(run func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		switch err := run(ctx); {
		case errors.Is(err, context.Canceled) || errors.Is(err, net.ErrClosed):
		case errors.Is(err, fault.ErrUnavailable):
			r.warnOfOutage(err)
		default:
			return err
		}
		return nil
	}
}

func (r *Relay) index(ctx context.Context) error {
	for ctx.Err() == nil {
		if more, err := r.opts.Store.IndexWords(ctx); !more {
			return err
		}
	}
	return nil
}

func (r *Relay) prune(ctx context.Context) (err error) {
	// Two concurrent runs would each remove the whole excess.
	r.pruneMu.Lock()
	defer r.pruneMu.Unlock()
	policy := &r.opts.Policy
	keep := events.Retention{Bytes: policy.RetainBytes}
	if policy.RetainAge > 0 {
		keep.Before = time.Now().Add(-policy.RetainAge).Unix()
	}
	if keep.Before > 0 || keep.Bytes > 0 {
		if err := r.refreshRules(ctx); err != nil {
			return err
		}
		if keep.Members, err = r.members(ctx); err != nil {
			return err
		}
	}
	removed, err := r.opts.Store.Prune(ctx, keep)
	if removed > 0 {
		r.opts.Log.Info("removed expired and old events", "count", removed)
	}
	return err
}
