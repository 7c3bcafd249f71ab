package relayclient

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy"

	"github.com/nostrpod/nostrpod/internal/nostr/negframe"
)

const (
	// frameSize, doubled by hex, fits strfry's default message limit of 128 KiB.
	frameSize = 60_000
	// These stop a relay that invents ids or never finishes.
	maxDifference = 5_000_000
	maxRounds     = 20_000
)

// Difference lists the event ids that only one side has. They are roughly oldest
// first, the order in which a store takes them fastest.
type Difference struct {
	OnlyLocal, OnlyRemote []string
}

// Reconcile compares the local events that match a filter with the relay's, by
// negentropy (NIP-77). It moves no events.
func (c *Conn) Reconcile(ctx context.Context, filter nostr.Filter, local negentropy.Storage) (Difference, error) {
	in := c.listen("")
	defer func() {
		in.close()
		_ = c.send(c.lifetime, "NEG-CLOSE", in.topic) // This fails only if the connection has ended.
	}()

	r := reconciler{session: negentropy.New(local, frameSize), seen: map[string]bool{}}
	request := []any{"NEG-OPEN", in.topic, filter, r.session.Start()}
	exchange := func() (message, error) {
		if err := c.send(ctx, request...); err != nil {
			return message{}, err
		}
		// khatru spells NEG-ERR as NEG-ERROR.
		return in.answer(ctx, "NEG-MSG", "NEG-ERR", "NEG-ERROR", "CLOSED")
	}
	for round := 0; round < maxRounds && len(r.OnlyRemote) <= maxDifference; round++ {
		m, err := exchange()
		// khatru answers NEG-OPEN before it has registered the session, so a quick reply may
		// be refused and is sent again.
		for wait := time.Millisecond; round == 1 && err == nil && m.text(0) == "CLOSED" && wait < time.Second; wait *= 4 {
			time.Sleep(wait)
			m, err = exchange()
		}
		if err != nil && round == 0 && ctx.Err() == nil {
			err = fmt.Errorf("%w; it may not support negentropy (NIP-77)", err)
		}
		if err != nil {
			return Difference{}, err
		}
		if m.label != "NEG-MSG" {
			return Difference{}, m.refusal(0)
		}
		reply, err := r.step(m.text(0))
		if err != nil {
			return Difference{}, fmt.Errorf("read the relay's answer: %w", err)
		}
		if reply == "" {
			return r.Difference, nil
		}
		request = []any{"NEG-MSG", in.topic, reply}
	}
	return Difference{}, errors.New("the difference is too large to find at once; narrow the filter")
}

type reconciler struct {
	Difference
	session *negentropy.Negentropy
	seen    map[string]bool // drops repeated ids, since a range that did not fit in one frame is compared again
}

// step reads one message and returns the reply, which is empty at the end.
func (r *reconciler) step(frame string) (reply string, err error) {
	if frame, err = negframe.Clean(frame); err != nil {
		return "", err
	}
	// The session sends ids on two small channels while it works, so they must be read
	// concurrently.
	done := make(chan struct{})
	go func() {
		defer close(done)
		reply, err = r.session.Reconcile(frame)
	}()
	haves, needs := r.session.Haves, r.session.HaveNots
	for done != nil || len(haves)+len(needs) > 0 {
		select {
		case id, open := <-haves:
			haves = r.collect(&r.OnlyLocal, haves, id, open)
		case id, open := <-needs:
			needs = r.collect(&r.OnlyRemote, needs, id, open)
		case <-done:
			done = nil
		}
	}
	return reply, err
}

// collect adds a received id to a list. It returns the channel to go on reading, which
// is nil once it is closed.
func (r *reconciler) collect(list *[]string, ids chan string, id string, open bool) chan string {
	if !open {
		return nil
	}
	if !r.seen[id] {
		r.seen[id], *list = true, append(*list, id)
	}
	return ids
}
