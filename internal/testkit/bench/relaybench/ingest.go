package relaybench

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	publishers = 16
	inFlight   = 32 // per publisher
)

// medianIngest fills a server with posts. nostrpod finishes so quickly that one disk stall
// would decide the result, so two spare servers are filled too and the median is taken.
func medianIngest(ctx context.Context, r *rig.Rig, server *rig.Server, name rig.Workload, posts []post) (rig.Result, error) {
	var results []rig.Result
	for server.Nostrpod && r.Wants(ingest, scale) && len(results) < 2 {
		spare, err := r.StartNostrpod(ctx)
		if err != nil {
			return rig.Result{}, err
		}
		result, err := measureIngest(ctx, r, spare, name, posts)
		if spare.Stop(); err != nil {
			return result, err
		}
		results = append(results, result)
	}
	result, err := measureIngest(ctx, r, server, name, posts)
	return rig.Median(append(results, result)), err
}

func measureIngest(ctx context.Context, r *rig.Rig, server *rig.Server, name rig.Workload, posts []post) (rig.Result, error) {
	sockets, err := dial(ctx, server, publishers, 16<<10)
	if err != nil {
		return rig.Result{}, err
	}
	defer sockets.close()
	return r.Measure(ctx, server, name, func() (int, error) {
		q := &queue{posts: posts}
		err := sockets.each(ctx, func(_ int, s *socket) error { return q.publish(s) })
		if err == nil && server.Nostrpod {
			err = findLastNote(sockets[0], posts)
		}
		return len(posts), err
	})
}

// findLastNote keeps the clock running until the search index has caught up, as
// nostrpod acknowledges an event before it indexes its words.
func findLastNote(s *socket, posts []post) error {
	last := len(posts) - 1
	for posts[last].Kind != nostr.KindTextNote {
		last--
	}
	note := posts[last].Event
	q := &query{id: "search", filter: nostr.Filter{IDs: []string{note.ID}, Search: strings.Fields(note.Content)[0]}}
	q.request = request(q.id, q.filter)
	q.want.addAll(q.id, []*nostr.Event{note})
	for searcher, start := (&reader{socket: s}), time.Now(); ; time.Sleep(time.Millisecond) {
		if err := searcher.run(q, nil); !errors.Is(err, errWrongRows) || time.Since(start) > ioTimeout {
			return err
		}
	}
}

// queue hands each post to one publisher.
type queue struct {
	posts []post
	taken atomic.Int64
}

// publish keeps inFlight events unacknowledged on a connection, until the queue is empty
// and all are acknowledged.
func (q *queue) publish(s *socket) error {
	waiting := map[string]bool{}
	var batch []byte
	for {
		// Read the answers that have already arrived first, so that one write refills the
		// window.
		if s.reader.Buffered() == 0 || len(waiting) == 0 {
			if batch = q.fill(batch[:0], waiting); len(waiting) == 0 {
				return nil
			}
			if len(batch) > 0 {
				if err := s.write(batch); err != nil {
					return err
				}
			}
		}
		if err := readOK(s, waiting); err != nil {
			return err
		}
	}
}

func (q *queue) fill(batch []byte, waiting map[string]bool) []byte {
	for len(waiting) < inFlight {
		i := int(q.taken.Add(1)) - 1
		if i >= len(q.posts) {
			break
		}
		waiting[q.posts[i].ID] = true
		batch = append(batch, q.posts[i].frame...)
	}
	return batch
}

func readOK(s *socket, waiting map[string]bool) error {
	r, err := s.read()
	switch {
	case err != nil:
		return err
	case bytes.Contains(r.rest, []byte(`"duplicate:`)):
		return errors.New("the relay holds these events already; pass another --seed")
	case !r.is("OK") || !waiting[string(r.topic)] || !bytes.HasPrefix(bytes.TrimLeft(r.rest, ", "), []byte("true")):
		return r.unexpected()
	}
	delete(waiting, string(r.topic))
	return nil
}
