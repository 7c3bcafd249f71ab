package ratelimit

import "time"

// Refund returns the token that Allow took, for an action that turned out not to count.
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

// AllowCost is Allow for an action that costs several tokens. The cost is capped at the burst
// size, so that a full bucket always allows it.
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
