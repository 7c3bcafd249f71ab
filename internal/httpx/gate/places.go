// Package gate bounds what clients can hold of a server: connections, requests
// under way, and the time that a transfer may stand still.
package gate

import (
	"net/netip"
	"sync"
	"sync/atomic"
)

// Places are a fixed number of something, of which one address may have a share.
type Places struct {
	// Most is the number of places, and Full the refusal when none is left.
	Most int
	Full error
	// Share is what one address may hold, or zero for all. Greedy refuses more.
	Share  int
	Greedy error

	taken, refused atomic.Int64

	mu        sync.Mutex
	byAddress map[netip.Addr]int
}

// Take must be followed by Give, unless it fails. The zero address has no share
// to keep to.
func (p *Places) Take(client netip.Addr) error {
	err := p.Full
	if p.taken.Add(1) <= int64(p.Most) {
		if p.count(client, 1) {
			return nil
		}
		err = p.Greedy
	}
	p.taken.Add(-1)
	p.refused.Add(1)
	return err
}

// Give returns a place.
func (p *Places) Give(client netip.Addr) {
	p.count(client, -1)
	p.taken.Add(-1)
}

// Taken is the number of places in use.
func (p *Places) Taken() int64 { return p.taken.Load() }

// Refused is how often Take has failed.
func (p *Places) Refused() int64 { return p.refused.Load() }

func (p *Places) count(client netip.Addr, change int) bool {
	if p.Share == 0 || !client.IsValid() {
		return true
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch held := p.byAddress[client] + change; {
	case held > p.Share:
		return false
	case held == 0:
		delete(p.byAddress, client)
	case p.byAddress == nil:
		p.byAddress = map[netip.Addr]int{client: held}
	default:
		p.byAddress[client] = held
	}
	return true
}
