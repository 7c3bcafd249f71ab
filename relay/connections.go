package relay

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/fiatjaf/khatru"

	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/gate"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/relay/internal/guard"
)

// stallTime is how long a client may read nothing while output waits for it.
const stallTime = 30 * time.Second

type sessionKey struct{}

// sessionOf returns the session that one of khatru's hooks is called for.
func sessionOf(ctx context.Context) *session {
	s, _ := khatru.GetConnection(ctx).Request.Context().Value(sessionKey{}).(*session)
	return s
}

func (r *Relay) serveSocket(w http.ResponseWriter, req *http.Request) {
	s := &session{relay: r, address: ratelimit.Addr(req)}
	s.Conn = guard.New(s, guard.Limits{
		// A message of up to twice the limit is still read, so that the refusal can name its
		// id.
		Message: 2 * r.opts.Limits.MessageBytes,
		Unsent:  r.opts.Limits.UnsentBytes, ReadTimeout: 3 * pingPeriod, WriteTimeout: stallTime,
	})
	if err := r.accept(req.Context(), s); err != nil {
		problem.Write(w, req, err)
		return
	}
	// khatru keeps the request in memory until the connection ends, so it gets a copy with
	// only the handshake's headers.
	header := http.Header{}
	for _, name := range []string{"Connection", "Upgrade", "Sec-Websocket-Version", "Sec-Websocket-Key"} {
		header[name] = req.Header[name]
	}
	bare := (&http.Request{Method: req.Method, Header: header}).WithContext(context.WithValue(context.Background(), sessionKey{}, s))
	r.khatru().HandleWebsocket(s.Intercept(w), bare)
	if s.Conn.Conn == nil { // The handshake was refused.
		r.sessions.remove(s)
	}
}

// accept registers a new session, or returns the reason to refuse its handshake.
func (r *Relay) accept(ctx context.Context, s *session) error {
	if !r.requestsByAddress.Allow(s.address) {
		return problem.New(http.StatusTooManyRequests, "too-many-relay-requests", "Your address has made over %d requests a minute. Try again later.",
			r.opts.Rates.RequestsPerAddress).WithSetting("--requests-per-minute")
	}
	// Refuse the connection while this node would miss events. Clients retry a failed
	// connection, but may not retry a refused REQ.
	if err := r.listenErr(); err != nil {
		return err
	}
	if err := r.refreshRules(ctx); err != nil {
		return err
	}
	if err := r.sessions.add(s); err != nil {
		return err
	}
	// The block list is checked after the session is registered, so that a block added at
	// the same moment cannot miss it.
	if r.rules.Load().Has(events.BlockedAddresses, s.address.String()) {
		r.sessions.remove(s)
		return problem.New(http.StatusForbidden, "address-blocked", "The relay's administrator has blocked your address. Ask them to lift the block.")
	}
	return nil
}

// sessions lists the open connections, and bounds them in total and for each address.
type sessions struct {
	limiter *gate.Limiter
	open    sync.WaitGroup

	mu     sync.Mutex
	all    map[*session]struct{}
	closed bool
}

func newSessions(total, perAddress int) *sessions {
	return &sessions{all: map[*session]struct{}{}, limiter: &gate.Limiter{
		Max: total,
		ErrFull: problem.New(http.StatusServiceUnavailable, "relay-connections-full",
			"The relay has %d connections open. Try again later.", total).WithSetting("--max-connections"),
		PerAddress: max(perAddress, 0),
		ErrPerAddress: problem.New(http.StatusTooManyRequests, "too-many-relay-connections",
			"Your address has %d connections open. Close one.", perAddress).WithSetting("--connections-per-address"),
	}}
}

// limiterKey makes all clients without an address share one count. A Limiter
// would exempt the zero address from its limit per address.
func (s *session) limiterKey() netip.Addr { return cmp.Or(s.address, netip.IPv4Unspecified()) }

func (l *sessions) add(s *session) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return problem.New(http.StatusServiceUnavailable, "shutting-down", "The relay is shutting down. Try again shortly.")
	}
	if err := l.limiter.Acquire(s.limiterKey()); err != nil {
		return err
	}
	l.all[s] = struct{}{}
	l.open.Add(1)
	return nil
}

func (l *sessions) remove(s *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.all, s)
	l.limiter.Release(s.limiterKey())
	l.open.Done()
}

func (l *sessions) list() []*session {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.all))
}

// close refuses further sessions and returns the open ones.
func (l *sessions) close() []*session {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	return l.list()
}
