package relay

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

const (
	// The search index is fed after this many events, or after indexPeriod. A
	// search does not wait for either: it indexes what is left first.
	indexEvery  = 1024
	indexPeriod = 10 * time.Second
	prunePeriod = time.Minute
	// rulesPeriod is for changes that another process has made.
	rulesPeriod = 30 * time.Second
)

func (r *Relay) startChores() {
	r.life, r.stop = context.WithCancel(context.Background())
	atStart, newRules := make(chan struct{}, 1), make(chan struct{}, 1)
	hasten(atStart)
	r.repeat(prunePeriod, atStart, r.alone("prune", r.prune))
	r.repeat(rulesPeriod, newRules, r.loadRules)
	if !r.opts.NoSearch {
		r.repeat(indexPeriod, r.indexWords, r.alone("index", r.index))
	}
	if r.opts.Peers != nil {
		r.joinPeers(newRules)
	}
}

func (r *Relay) repeat(period time.Duration, sooner <-chan struct{}, chore func(context.Context) error) {
	r.chores.Go(func() {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			select {
			case <-r.life.Done():
				return
			case <-ticker.C:
			case <-sooner:
			}
			_ = r.safely(func() error { return chore(r.life) }) // It has logged the failure.
		}
	})
}

func hasten(chore chan<- struct{}) {
	select {
	case chore <- struct{}{}:
	default:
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
	// Two at once would each remove the whole excess.
	r.pruneMu.Lock()
	defer r.pruneMu.Unlock()
	policy := &r.opts.Policy
	keep := events.Retention{Bytes: policy.RetainBytes}
	if policy.RetainAge > 0 {
		keep.Before = time.Now().Add(-policy.RetainAge).Unix()
	}
	if keep.Before > 0 || keep.Bytes > 0 {
		if err := r.freshRules(ctx); err != nil {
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
