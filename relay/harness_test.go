package relay

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// testTimeout only ends a test that would otherwise hang.
const testTimeout = 30 * time.Second

// testRelay is a relay on a loopback port, with a real database.
type testRelay struct {
	*Relay
	t      testing.TB
	db     *store.DB
	events *eventdb.Store
	server *httptest.Server
	log    *errorLog
}

type option func(*Options)

func start(t testing.TB, options ...option) *testRelay {
	t.Helper()
	return startOn(t, testkit.OpenStore(t), options...)
}

func startOn(t testing.TB, db *store.DB, options ...option) *testRelay {
	t.Helper()
	s := startWithoutJobs(t, db, options...)
	go s.Run(context.Background()) // Close ends it and waits for it.
	return s
}

// startWithoutJobs serves a relay whose Run has not been called.
func startWithoutJobs(t testing.TB, db *store.DB, options ...option) *testRelay {
	t.Helper()
	var o Options
	eventStore := eventdb.ForRelay(db, func(named string) bool { return o.URL.HasRelayAt(named) })
	s := &testRelay{t: t, db: db, events: eventStore, server: httptest.NewUnstartedServer(nil), log: &errorLog{}}
	url, err := origin.Parse("http://" + s.server.Listener.Addr().String())
	must(t, err)
	o = Options{
		URL: url, Store: s.events, Peers: s.events.Peers(), Spent: testkit.Must(accountdb.OpenLedger(t.Context(), db, time.Now)),
		Log: slog.New(slog.NewTextHandler(s.log, &slog.HandlerOptions{Level: slog.LevelError})),
	}
	for _, change := range options {
		change(&o)
	}
	s.Relay, err = New(o)
	must(t, err)
	s.server.Config.Handler = s.Relay
	s.server.Start()
	t.Cleanup(func() {
		must(t, s.Close())
		s.server.Close()
		if logged := s.log.take(); logged != "" {
			t.Errorf("the relay logged: %s", logged)
		}
	})
	return s
}

type errorLog struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *errorLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *errorLog) take() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.text.Reset()
	return l.text.String()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// receive fails the test if nothing arrives on the channel in time.
func receive[T any](t testing.TB, what string, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(testTimeout):
		t.Fatalf("gave up waiting for %s", what)
	}
	return value
}

// awaitResume pauses one of the relay's goroutines until the test closes resume.
// The deadline lets the relay close after a test that has failed before doing so.
func awaitResume(resume <-chan struct{}) {
	select {
	case <-resume:
	case <-time.After(2 * testTimeout):
	}
}

// seed stores events directly.
func (s *testRelay) seed(events ...*nostr.Event) {
	s.t.Helper()
	outcomes, err := s.events.SaveAll(context.Background(), events)
	for _, outcome := range append(outcomes, err) {
		must(s.t, outcome)
	}
}

// user signs events.
type user struct {
	testkit.Key
	t testing.TB
}

func newUser(t testing.TB) user { return user{testkit.NewKey(t), t} }

// seededUser has the same key in every run.
func seededUser(t testing.TB, seed string) user {
	secret := sha256.Sum256([]byte(seed))
	point := secp256k1.PrivKeyFromBytes(secret[:]).PubKey().SerializeCompressed()
	return user{testkit.Key{Secret: hex.EncodeToString(secret[:]), Public: [32]byte(point[1:])}, t}
}

// at makes an event with the given created_at, or the current time if that is 0.
func (u user) at(createdAt nostr.Timestamp, kind int, content string, tags ...nostr.Tag) *nostr.Event {
	return u.Sign(u.t, nostr.Event{CreatedAt: createdAt, Kind: kind, Content: content, Tags: tags})
}

func (u user) event(kind int, content string, tags ...nostr.Tag) *nostr.Event {
	return u.at(0, kind, content, tags...)
}

// client speaks raw NIP-01, so that it sees every message and their order.
type client struct {
	t         testing.TB
	testRelay *testRelay
	conn      net.Conn
	in        io.Reader
	challenge string
}

func (s *testRelay) dial() (*client, error) {
	conn, early, _, err := ws.Dial(context.Background(), "ws://"+s.server.Listener.Addr().String())
	if err != nil {
		return nil, err
	}
	if early == nil {
		early = bufio.NewReader(conn)
	}
	return &client{t: s.t, testRelay: s, conn: conn, in: early}, nil
}

func (s *testRelay) connect(as ...user) *client {
	s.t.Helper()
	c, err := s.dial()
	must(s.t, err)
	s.t.Cleanup(func() { c.conn.Close() })
	for _, u := range as {
		c.send("AUTH", c.authEvent(u))
		c.expectOK(true, "")
	}
	return c
}

// raw is JSON that is sent as it is.
type raw = json.RawMessage

func encode(items ...any) string {
	text, err := json.Marshal(items)
	if err != nil {
		panic(err)
	}
	return string(text)
}

func (c *client) send(items ...any) { c.write(encode(items...)) }

// write sends messages in one packet.
func (c *client) write(messages ...string) {
	c.t.Helper()
	must(c.t, c.tryWrite(messages...))
}

func (c *client) tryWrite(messages ...string) error {
	var frames []byte
	for _, text := range messages {
		frames = append(frames, ws.MustCompileFrame(ws.MaskFrameInPlace(ws.NewTextFrame([]byte(text))))...)
	}
	_, err := c.conn.Write(frames)
	return err
}

// reply is a message from the relay.
type reply []raw

func (r reply) text(i int) (text string) {
	if i < len(r) {
		_ = json.Unmarshal(r[i], &text)
	}
	return text
}

func (r reply) event() (e nostr.Event) {
	_ = json.Unmarshal(r[2], &e)
	return e
}

func (r reply) String() string { return fmt.Sprintf("%.400s", encode([]raw(r))) }

// tryRead returns the next message other than an AUTH challenge, which it saves.
func (c *client) tryRead() (reply, error) {
	for {
		if err := c.conn.SetReadDeadline(time.Now().Add(testTimeout)); err != nil {
			return nil, err
		}
		data, err := wsutil.ReadServerText(struct {
			io.Reader
			io.Writer
		}{c.in, io.Discard})
		if err != nil {
			return nil, err
		}
		var r reply
		if err := json.Unmarshal(data, &r); err != nil {
			return nil, fmt.Errorf("%w: %s", err, data)
		}
		if r.text(0) != "AUTH" {
			return r, nil
		}
		c.challenge = r.text(1)
	}
}

func (c *client) read() reply {
	c.t.Helper()
	r, err := c.tryRead()
	must(c.t, err)
	return r
}

// expect reads a message and checks its first elements. The last one wanted is a
// pattern for matchesReason.
func (c *client) expect(want ...string) reply {
	c.t.Helper()
	r := c.read()
	for i, text := range want {
		if got := r.text(i); got != text && (i < len(want)-1 || !matchesReason(got, text)) {
			c.t.Fatalf("got %v, want %q", r, want)
		}
	}
	return r
}

// matchesReason reports whether reason matches a pattern "prefix: part", which means
// that it begins with the prefix and contains the part.
func matchesReason(reason, pattern string) bool {
	prefix, part, ok := strings.Cut(pattern, ":")
	return reason == pattern || ok && strings.HasPrefix(reason, prefix+": ") && strings.Contains(reason, strings.TrimSpace(part))
}

func (c *client) expectOK(accepted bool, reason string) reply {
	c.t.Helper()
	r := c.expect("OK")
	if len(r) != 4 || string(r[2]) != fmt.Sprint(accepted) || !matchesReason(r.text(3), reason) {
		c.t.Fatalf("got %v, want OK %v %q", r, accepted, reason)
	}
	return r
}

func (c *client) publish(events ...*nostr.Event) {
	c.t.Helper()
	for _, e := range events {
		c.publishExpecting(e, true, "")
	}
}

func (c *client) publishExpecting(e *nostr.Event, accepted bool, reason string) {
	c.t.Helper()
	c.send("EVENT", e)
	if r := c.expectOK(accepted, reason); r.text(1) != e.ID {
		c.t.Fatalf("got %v for event %s", r, e.ID)
	}
}

func request(label, id string, filters ...string) string {
	return fmt.Sprintf(`[%q,%s,%s]`, label, quote(id), strings.Join(filters, ","))
}

// subscribe returns the ids of the stored events, and leaves the subscription open.
func (c *client) subscribe(id string, filters ...string) []string {
	c.t.Helper()
	c.write(request("REQ", id, filters...))
	return c.stored(id)
}

func (c *client) stored(id string) (ids []string) {
	c.t.Helper()
	for {
		switch r := c.read(); {
		case r.text(1) == id && r.text(0) == "EOSE":
			return ids
		case r.text(1) == id && r.text(0) == "EVENT":
			ids = append(ids, r.event().ID)
		default:
			c.t.Fatalf("got %v in the answer to %s", r, id)
		}
	}
}

func (c *client) query(filters ...string) []string {
	c.t.Helper()
	defer c.send("CLOSE", "query")
	return c.subscribe("query", filters...)
}

func (c *client) count(filters ...string) int {
	c.t.Helper()
	c.write(request("COUNT", "count", filters...))
	var result struct{ Count int }
	must(c.t, json.Unmarshal(c.expect("COUNT", "count")[2], &result))
	return result.Count
}

// delivered returns the ids of the live events received so far, by subscription. It
// sends a COUNT and reads up to its answer, so it needs no sleep.
func (c *client) delivered() map[string][]string {
	c.t.Helper()
	c.write(request("COUNT", "mark", `{"ids":[]}`))
	ids := map[string][]string{}
	for r := c.read(); r.text(0) != "COUNT"; r = c.read() {
		if r.text(0) != "EVENT" {
			c.t.Fatalf("got %v among live events", r)
		}
		ids[r.text(1)] = append(ids[r.text(1)], r.event().ID)
	}
	return ids
}

// authEvent answers the challenge, asking for one if need be.
func (c *client) authEvent(u user) *nostr.Event {
	c.t.Helper()
	if c.challenge == "" {
		c.write(request("REQ", "dm", `{"kinds":[4]}`))
		c.expect("CLOSED", "dm", "auth-required:")
	}
	return u.event(nostr.KindClientAuthentication, "", nostr.Tag{"relay", c.testRelay.opts.URL.WebSocket() + "/"}, nostr.Tag{"challenge", c.challenge})
}

func idsOf(events ...*nostr.Event) (ids []string) {
	for _, e := range events {
		ids = append(ids, e.ID)
	}
	return ids
}

// wantIDs checks that got holds the ids of want, in the same order.
func wantIDs(t testing.TB, got []string, want ...*nostr.Event) {
	t.Helper()
	if !slices.Equal(got, idsOf(want...)) {
		t.Fatalf("got %.8s, want %.8s", got, idsOf(want...))
	}
}

// newestFirst sorts events in the order of NIP-01.
func newestFirst(events ...*nostr.Event) []*nostr.Event {
	return slices.SortedFunc(slices.Values(events), func(a, b *nostr.Event) int {
		if a.CreatedAt != b.CreatedAt {
			return int(b.CreatedAt - a.CreatedAt)
		}
		return strings.Compare(a.ID, b.ID)
	})
}
