// Package eventio moves events in bulk between a store and JSONL files or other
// relays. It writes in short transactions, so a server can use the store meanwhile.
package eventio

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// Store is where the events are kept.
type Store interface {
	// SaveAll stores events in one commit. For each event it returns nil, or the reason
	// why it was not stored.
	SaveAll(ctx context.Context, batch []*nostr.Event) ([]error, error)
	Query(ctx context.Context, q events.Query, yield func(events.Record) error) error
}

// Limits bound the events that come in.
type Limits struct {
	Size int           // of an event's JSON, in bytes
	Lead time.Duration // by which created_at may be ahead of the clock; zero for no bound
}

// Check returns an error that names the limit which an event exceeds, if any.
func (l Limits) Check(e *nostr.Event) error {
	if len(signed.JSON(e)) > l.Size {
		return l.tooLarge()
	}
	return l.checkDate(e)
}

func (l Limits) tooLarge() error {
	return fmt.Errorf("longer than %d bytes (--max-message)", l.Size)
}

func (l Limits) checkDate(e *nostr.Event) error {
	if l.Lead > 0 && int64(e.CreatedAt) > time.Now().Add(l.Lead).Unix() {
		return fmt.Errorf("created_at %d is more than %v in the future (--max-event-lead)", e.CreatedAt, l.Lead)
	}
	return nil
}

// Tally counts what became of the events that came in.
type Tally struct {
	Stored    int `json:"stored"`
	Duplicate int `json:"duplicate"`
	Outdated  int `json:"outdated"` // a newer version is stored
	Deleted   int `json:"deleted"`
	Expired   int `json:"expired"`
	Banned    int `json:"banned"`
	Ephemeral int `json:"ephemeral"`
	Bad       int `json:"bad"`
}

// counter ties one of the store's outcomes to the field of a Tally that counts it.
type counter struct {
	outcome error
	count   *int
	label   string
}

func (t *Tally) counters() []counter {
	return []counter{
		{nil, &t.Stored, "stored"},
		{events.ErrStale, &t.Outdated, "outdated"}, // before the ErrDuplicate that it wraps
		{events.ErrDuplicate, &t.Duplicate, "already here"},
		{events.ErrDeleted, &t.Deleted, "deleted on request"},
		{events.ErrExpired, &t.Expired, "expired"},
		{events.ErrBanned, &t.Banned, "banned"},
		{events.ErrEphemeral, &t.Ephemeral, "ephemeral"},
	}
}

// String lists the number stored, and the other counts that are not zero.
func (t Tally) String() string {
	var parts []string
	for i, c := range append(t.counters(), counter{count: &t.Bad, label: "bad"}) {
		if i == 0 || *c.count > 0 {
			parts = append(parts, fmt.Sprint(*c.count, " ", c.label))
		}
	}
	return strings.Join(parts, ", ")
}

// save stores verified events and counts them.
func (t *Tally) save(ctx context.Context, store Store, batch []*nostr.Event) error {
	if len(batch) == 0 {
		return nil
	}
	outcomes, err := store.SaveAll(ctx, batch)
	if err != nil {
		return fmt.Errorf("store events: %w", err)
	}
	counters := t.counters()
	for n, outcome := range outcomes {
		i := slices.IndexFunc(counters, func(c counter) bool { return errors.Is(outcome, c.outcome) })
		if i < 0 {
			return fmt.Errorf("store event %s: %w", batch[n].ID, outcome)
		}
		*counters[i].count++
	}
	return nil
}

func asOperator(f events.Filter) events.Query {
	return events.Query{Filter: f, Reader: events.Reader{Operator: true}}
}

// Export writes the matching events as JSONL, newest first, private messages
// included, and returns how many they were.
func Export(ctx context.Context, store Store, filter Filter, w io.Writer) (count int, err error) {
	out := bufio.NewWriterSize(w, bufferSize)
	err = store.Query(ctx, asOperator(filter.stored()), func(r events.Record) error {
		count++
		_, _ = out.WriteString(r.JSON) // a bufio.Writer repeats its error
		return errors.Join(out.WriteByte('\n'), context.Cause(ctx))
	})
	if err != nil {
		return count, err
	}
	return count, out.Flush()
}
