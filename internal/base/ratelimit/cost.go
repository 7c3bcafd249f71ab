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

// AllowCost is Allow for something worth several tokens. It never asks for more
// than a full bucket.
func (l *Limiter[K]) AllowCost(key K, cost int) bool {
	if !l.Allow(key) {
		return false
	}
	if l == nil || cost <= 1 {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket, ok := l.buckets.Peek(key)
	return !ok || bucket.AllowN(time.Now(), min(cost, l.burst)-1)
}
