// Package relay is a Nostr relay built on khatru.
//
// An event passes through four stages. The guard reads it from the socket. The session
// parses it strictly and keeps it in order with the connection's other messages.
// khatru verifies it and calls the policy and the store, which commits events in
// groups. The hub then sends it to the matching subscriptions.
//
// A Relay needs the event store of this module, so no other module can make one.
package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiatjaf/khatru"
	"github.com/gobwas/ws"
	"github.com/nbd-wtf/go-nostr"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/time/rate"

	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/cors"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/relay/internal/hub"
)

// Relay serves WebSocket clients, its information document and its management API.
type Relay struct {
	opts Options
	hub  *hub.Hub
	// khatru is built for the first client, because its constructor starts
	// goroutines that cannot be stopped. They are idle in this configuration.
	khatru func() *khatru.Relay

	rules        atomic.Pointer[events.Rules]
	rulesVersion atomic.Pointer[string] // what Peers reported just before rules was read
	rulesMu      sync.Mutex             // keeps an older read from replacing a newer one

	eventsByAddress, requestsByAddress *ratelimit.Limiter[netip.Addr]
	eventsByKey                        *ratelimit.Limiter[string]
	syncedEvents                       atomic.Int64 // held by all NIP-77 sessions

	sessions  *sessions
	listeners listeners
	outage    rate.Sometimes // limits how often an unreachable database is logged

	saved atomic.Int64 // events stored since New

	indexDue, rulesChanged jobs.Signal
	pruneMu                sync.Mutex

	lifetime      context.Context // ends with Close
	stop          context.CancelFunc
	stopListening func()
	running       sync.RWMutex // read-locked by Run, so that Close can wait for it
}

// New returns a relay that is ready for clients: it has read the administrators'
// lists and receives the events of other nodes. It starts no goroutine, so call
// Run for the background work. Close the relay before its store.
func New(o Options) (*Relay, error) {
	if o.URL.IsZero() || o.Store == nil || len(o.Admins) > 0 && o.Spent == nil {
		return nil, errors.New("a relay needs a URL and a store, and a ledger if it has administrators")
	}
	o.Limits, o.Log = o.Limits.withDefaults(), cmp.Or(o.Log, slog.Default())
	r := &Relay{
		opts: o, hub: hub.New(hub.Options{Delayed: o.Peers != nil}), outage: rate.Sometimes{Interval: 10 * time.Second},
		indexDue: jobs.NewSignal(), rulesChanged: jobs.NewSignal(),
		sessions:          newSessions(o.Limits.Connections, o.Rates.ConnectionsPerAddress),
		eventsByAddress:   perMinute[netip.Addr](o.Rates.EventsPerAddress),
		requestsByAddress: perMinute[netip.Addr](o.Rates.RequestsPerAddress),
		eventsByKey:       perMinute[string](o.Rates.EventsPerKey),
	}
	if err := r.loadRules(context.Background()); err != nil {
		return nil, fmt.Errorf("read the relay's lists: %w", err)
	}
	r.khatru = sync.OnceValue(r.newKhatru)
	r.lifetime, r.stop = context.WithCancel(context.Background())
	// This cannot wait for Run, or the first subscribers might miss live events.
	r.stopListening = sync.OnceFunc(r.listenToPeers())
	return r, nil
}

func perMinute[K comparable](n int) *ratelimit.Limiter[K] {
	if n == 0 {
		return nil
	}
	return ratelimit.New[K](float64(n)/60, n)
}

// Close disconnects every client and ends Run, and returns when both are done.
func (r *Relay) Close() error {
	r.stop()
	r.stopListening()
	for _, s := range r.sessions.close() {
		s.End(ws.StatusGoingAway, "the relay is shutting down")
	}
	r.sessions.open.Wait()
	r.running.Lock()
	defer r.running.Unlock()
	return nil
}

// Add stores a verified event that comes from the server itself, and sends it to
// subscribers. The Policy does not apply. If the store rejects the event, for example
// because it has a newer version, events.IsRejection is true of the error. An
// ephemeral event is sent but not stored.
func (r *Relay) Add(ctx context.Context, e *nostr.Event) error {
	var err error
	ephemeral := nostr.IsEphemeralKind(e.Kind)
	switch {
	case r.opts.Peers != nil:
		err = r.opts.Peers.Publish(ctx, e)
	case ephemeral:
		r.hub.Broadcast(e)
		r.listeners.deliver(e)
	default:
		err = r.hub.Publish(e, func() error { return r.opts.Store.SaveEvent(ctx, e) })
	}
	if err == nil && !ephemeral && r.saved.Add(1)%indexEvery == 0 {
		r.indexDue.Send()
	}
	return err
}

// Handles reports whether a request to one of the relay's paths is for the relay.
func (r *Relay) Handles(req *http.Request) bool { return r.route(req) != nil }

// ServeHTTP answers the requests for which Handles is true. Any other request gets 426
// Upgrade Required.
func (r *Relay) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	serve := r.route(req)
	if serve == nil {
		w.Header().Set("Upgrade", "websocket")
		http.Error(w, "This is a Nostr relay. Connect a client to "+r.opts.URL.WebSocket(), http.StatusUpgradeRequired)
		return
	}
	// NIP-11 asks for the headers of a preflight on ordinary responses too.
	relayCORS.Preflight(w.Header(), req)
	serve(w, req)
}

const (
	infoType       = "application/nostr+json"
	managementType = "application/nostr+json+rpc"
)

func (r *Relay) route(req *http.Request) http.HandlerFunc {
	switch {
	case !origin.IsRelayPath(req.URL.Path):
		return nil
	case httpguts.HeaderValuesContainsToken(req.Header["Upgrade"], "websocket"):
		return r.serveSocket
	case req.Method == http.MethodPost && listsType(req.Header["Content-Type"], managementType):
		return r.serveManagement
	case (req.Method == http.MethodGet || req.Method == http.MethodHead) && listsType(req.Header["Accept"], infoType):
		return r.serveInfo
	case req.Method == http.MethodOptions && req.Header.Get("Access-Control-Request-Method") != "":
		return servePreflight
	}
	return nil
}

var (
	relayCORS = cors.Policy{Methods: "GET, HEAD, POST", Headers: "Authorization, Content-Type, *"}
	// preflightCORS allows whatever is asked. A preflight does not say whether it is
	// for the relay or for a pod at the same path, and neither of them trusts cookies.
	preflightCORS = cors.Policy{Credentials: true, Expose: "ETag, Location, Retry-After, WWW-Authenticate"}
)

func servePreflight(w http.ResponseWriter, req *http.Request) {
	preflightCORS.Preflight(w.Header(), req)
	w.WriteHeader(http.StatusNoContent)
}

func listsType(header []string, mediaType string) bool {
	for item := range strings.SplitSeq(strings.Join(header, ","), ",") {
		if name, _, _ := strings.Cut(item, ";"); strings.EqualFold(strings.TrimSpace(name), mediaType) {
			return true
		}
	}
	return false
}
