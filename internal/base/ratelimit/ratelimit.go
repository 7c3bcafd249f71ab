// Package ratelimit keeps a token bucket for each of a bounded number of callers.
package ratelimit

import (
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
)

// maxCallers bounds memory. A caller that is evicted starts again with a full bucket.
const maxCallers = 1 << 16

// Limiter limits the rate of each key separately. A nil Limiter allows everything.
type Limiter[K comparable] struct {
	perSecond rate.Limit
	burst     int

	mu      sync.Mutex
	buckets *simplelru.LRU[K, *rate.Limiter]
}

// New returns a Limiter whose buckets hold burst tokens and gain perSecond tokens a second.
func New[K comparable](perSecond float64, burst int) *Limiter[K] {
	buckets, _ := simplelru.NewLRU[K, *rate.Limiter](maxCallers, nil) // Fails only for a size below one.
	return &Limiter[K]{perSecond: rate.Limit(perSecond), burst: burst, buckets: buckets}
}

// Allow takes one token from key's bucket, if there is one.
func (l *Limiter[K]) Allow(key K) bool { return l.AllowAt(time.Now(), key) }

// AllowAt is Allow at a given time.
func (l *Limiter[K]) AllowAt(now time.Time, key K) bool {
	if l == nil {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket, ok := l.buckets.Get(key)
	if !ok {
		bucket = rate.NewLimiter(l.perSecond, l.burst)
		l.buckets.Add(key, bucket)
	}
	return bucket.AllowN(now, 1)
}

// Addr returns the address that r counts against. An IPv6 address is reduced to its /64
// prefix, because a single subscriber controls the whole prefix.
func Addr(r *http.Request) netip.Addr {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr) // Clients without an address share the zero one.
	return Client(remote.Addr())
}

// Client is Addr for the address of a connection.
func Client(addr netip.Addr) netip.Addr {
	addr = addr.Unmap()
	if addr.Is6() {
		return netip.PrefixFrom(addr.WithZone(""), 64).Masked().Addr()
	}
	return addr
}
