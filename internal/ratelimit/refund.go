package ratelimit

import "time"

// Refund gives back a token that Allow took for something that did not count.
func (l *Limiter[K]) Refund(key K) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if bucket, ok := l.buckets.Peek(key); ok {
		bucket.AllowN(time.Now(), -1)
	}
}
