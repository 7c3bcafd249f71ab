// Package gate bounds what clients can hold of a server: connections, requests
// in progress, and the time that a transfer may stand still.
package gate

import (
	"net/netip"
	"sync"
	"sync/atomic"
)

// Limiter counts things that clients hold at the same time, such as sockets or
// requests, and bounds them in total and for each address.
type Limiter struct {
	// Max is the total, and ErrFull is returned when that many are held.
	Max     int
	ErrFull error
	// PerAddress is how many one address may hold, and ErrPerAddress is returned
	// beyond that. Zero means that only Max applies.
	PerAddress    int
	ErrPerAddress error

	held, refused atomic.Int64

	mu        sync.Mutex
	byAddress map[netip.Addr]int
}

// Acquire counts one more for client, without waiting. Unless it fails, Release
// must follow. The zero address counts only towards Max.
func (l *Limiter) Acquire(client netip.Addr) error {
	err := l.ErrFull
	if l.held.Add(1) <= int64(l.Max) {
		if l.count(client, 1) {
			return nil
		}
		err = l.ErrPerAddress
	}
	l.held.Add(-1)
	l.refused.Add(1)
	return err
}

// Release undoes one Acquire.
func (l *Limiter) Release(client netip.Addr) {
	l.count(client, -1)
	l.held.Add(-1)
}

// Held is how many are held now.
func (l *Limiter) Held() int64 { return l.held.Load() }

// Refused is how often Acquire has failed.
func (l *Limiter) Refused() int64 { return l.refused.Load() }

func (l *Limiter) count(client netip.Addr, change int) bool {
	if l.PerAddress == 0 || !client.IsValid() {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch held := l.byAddress[client] + change; {
	case held > l.PerAddress:
		return false
	case held == 0:
		delete(l.byAddress, client)
	case l.byAddress == nil:
		l.byAddress = map[netip.Addr]int{client: held}
	default:
		l.byAddress[client] = held
	}
	return true
}
