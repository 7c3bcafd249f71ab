package relaybench

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"

	"github.com/nostrpod/nostrpod/internal/bench/rig"
)

const (
	publishers = 16
	inFlight   = 32 // per publisher
)

func measureIngest(ctx context.Context, r *rig.Rig, server *rig.Server, name rig.Workload, posts []post) (rig.Result, error) {
	sockets, err := dial(ctx, server, publishers, 16<<10)
	if err != nil {
		return rig.Result{}, err
	}
	defer sockets.close()
	return r.Measure(ctx, server, name, func() (int, error) {
		q := &queue{posts: posts}
		return len(posts), sockets.each(ctx, func(_ int, s *socket) error { return q.publish(s) })
	})
}

// queue hands each post to one publisher.
type queue struct {
	posts []post
	taken atomic.Int64
}

// publish keeps a connection's window full until the queue is empty and all
// that it sent is acknowledged.
func (q *queue) publish(s *socket) error {
	waiting := map[string]bool{}
	var batch []byte
	for {
		// Answers that have arrived are read first, to refill in one write.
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
		if err := acknowledge(s, waiting); err != nil {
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

func acknowledge(s *socket, waiting map[string]bool) error {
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
