package pod

import (
	"context"
	"sync"
)

// turns lets those with the same key go one at a time.
type turns[K comparable] struct {
	mu     sync.Mutex
	queues map[K]*queue
}

type queue struct {
	turn    chan struct{}
	waiting int
}

// take runs f in its turn.
func (t *turns[K]) take(ctx context.Context, key K, f func() error) error {
	q := t.join(key)
	defer t.leave(key, q)
	select {
	case q.turn <- struct{}{}:
		defer func() { <-q.turn }()
		return f()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (t *turns[K]) join(key K) *queue {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.queues == nil {
		t.queues = map[K]*queue{}
	}
	q := t.queues[key]
	if q == nil {
		q = &queue{turn: make(chan struct{}, 1)}
		t.queues[key] = q
	}
	q.waiting++
	return q
}

func (t *turns[K]) leave(key K, q *queue) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if q.waiting--; q.waiting == 0 {
		delete(t.queues, key)
	}
}
