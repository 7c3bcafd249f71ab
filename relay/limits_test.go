package relay

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// expectEnd reads on until the connection ends, and returns the close frame if
// there was one.
func (c *client) expectEnd() wsutil.ClosedError {
	c.t.Helper()
	for {
		if _, err := c.tryRead(); errors.Is(err, os.ErrDeadlineExceeded) {
			c.t.Fatal("the connection stayed open")
		} else if err != nil {
			closed, _ := errors.AsType[wsutil.ClosedError](err)
			return closed
		}
	}
}

func TestEachZeroLimitTakesItsDefault(t *testing.T) {
	for i := range reflect.TypeFor[Limits]().NumField() {
		given, want := Limits{}, DefaultLimits()
		reflect.ValueOf(&given).Elem().Field(i).SetInt(7)
		reflect.ValueOf(&want).Elem().Field(i).SetInt(7)
		if got := given.withDefaults(); got != want {
			t.Errorf("%+v became %+v", given, got)
		}
	}

	c, note := start(t, func(o *Options) { o.Limits = Limits{Filters: 1} }).connect(), newUser(t).event(1, "", nostr.Tag{"t", "x"})
	c.publish(note)
	wantIDs(t, c.query(`{"kinds":[1]}`), note)
	c.write(request("REQ", "s", `{}`, `{}`))
	c.expect("CLOSED", "s", "invalid: --max-filters")
}

func TestOneRateLeavesTheOthersUnlimited(t *testing.T) {
	for _, rates := range []Rates{{ConnectionsPerAddress: 9}, {EventsPerAddress: 9}, {EventsPerKey: 9}, {RequestsPerAddress: 9}} {
		c, note := start(t, func(o *Options) { o.Rates = rates }).connect(), newUser(t).event(1, "")
		c.publish(note)
		wantIDs(t, c.query(`{}`), note)
	}
}

func TestDefaultAndHighestLimit(t *testing.T) {
	s := start(t, func(o *Options) { o.Limits.DefaultLimit, o.Limits.MaxLimit = 2, 4 })
	all := unsigned(6, func(i int, e *nostr.Event) { e.CreatedAt = nostr.Timestamp(9 - i) })
	s.seed(all...)
	c := s.connect()
	wantIDs(t, c.query(`{}`), all[:2]...)
	wantIDs(t, c.query(`{"limit":3}`), all[:3]...)
	wantIDs(t, c.query(`{"limit":9223372036854775807}`), all[:4]...)
	wantIDs(t, c.query(nostr.Filter{IDs: idsOf(all[:3]...)}.String()), all[:3]...)
	if n := c.count(`{"limit":1}`); n != 6 {
		t.Errorf("counted %d", n)
	}
}

func TestOversizeMessages(t *testing.T) {
	alice := newUser(t)
	c := start(t, func(o *Options) { o.Limits.MessageBytes, o.Limits.EventTags = 1000, 2 }).connect()
	sized := func(size int) *nostr.Event {
		return alice.event(1, strings.Repeat("x", size-len(encode("EVENT", alice.event(1, "")))))
	}
	c.publish(sized(1000))
	c.publishExpecting(sized(1001), false, "invalid: --max-message")
	c.publishExpecting(alice.event(1, "", nostr.Tag{"a"}, nostr.Tag{"b"}, nostr.Tag{"c"}), false, "invalid: --max-event-tags")
	c.write(request("REQ", "s", `{"#t":["`+strings.Repeat("x", 1000)+`"]}`))
	c.expect("CLOSED", "s", "invalid: --max-message")
	c.send("EVENT", sized(50_000))
	c.expect("NOTICE", "invalid: --max-message")
	if closed := c.expectEnd(); closed.Code != ws.StatusMessageTooBig {
		t.Errorf("closed with %v", closed)
	}
}

func TestConnectionLimits(t *testing.T) {
	for status, limit := range map[int]option{
		http.StatusServiceUnavailable: func(o *Options) { o.Limits.Connections = 2 },
		http.StatusTooManyRequests:    func(o *Options) { o.Rates.ConnectionsPerAddress = 2 },
	} {
		s := start(t, limit)
		if got, _ := s.http(http.MethodGet, "", "Upgrade", "websocket"); got.StatusCode != http.StatusBadRequest {
			t.Errorf("half a handshake gave %s", got.Status)
		}
		testkit.Eventually(t, "the failed handshake was forgotten", func() bool { return len(s.sessions.list()) == 0 })
		first, _ := s.connect(), s.connect()
		s.refusesConnection(status)
		first.conn.Close()
		testkit.Eventually(t, "the closed connection was forgotten", func() bool { return len(s.sessions.list()) == 1 })
		s.connect().query(`{}`)
	}
}

func TestClientsWithoutAnAddressShareOneConnectionLimit(t *testing.T) {
	open, first := newSessions(10, 1), &session{}
	must(t, open.add(first))
	refused, _ := problem.From(open.add(&session{}))
	if refused == nil || refused.Code != "too-many-relay-connections" || refused.Setting != "--connections-per-address" {
		t.Fatalf("the second connection got %+v", refused)
	}
	open.remove(first)
	must(t, open.add(&session{}))
}

func largeEvents(n int) []*nostr.Event {
	return unsigned(n, func(i int, e *nostr.Event) {
		e.Kind, e.CreatedAt, e.Content = 7, nostr.Timestamp(n-i), strings.Repeat("x", 100_000)
	})
}

func smallOutbox(o *Options) { o.Limits.UnsentBytes = 1 << 20 }

func TestSubscriberThatStopsReadingHoldsUpNobody(t *testing.T) {
	s, alice := start(t, smallOutbox), newUser(t)
	c, stalled, reading := s.connect(), s.connect(), s.connect()
	must(t, stalled.conn.(*net.TCPConn).SetReadBuffer(64<<10))
	stalled.subscribe("s", `{}`)
	reading.subscribe("s", `{}`)
	for i := range 40 { // more than the outbox and the kernel hold together
		c.publish(alice.event(20001, fmt.Sprint(i, strings.Repeat("x", 200_000))))
		reading.expect("EVENT", "s")
	}
	if closed := stalled.expectEnd(); closed.Code != 0 && !strings.Contains(closed.Reason, "--max-unsent") {
		t.Errorf("closed with %v", closed)
	}
}

func TestAnswerLargerThanTheOutboxWaitsForItsReader(t *testing.T) {
	s := start(t, smallOutbox)
	all := largeEvents(80)
	s.seed(all...)
	slow := s.connect()
	slow.write(request("REQ", "s", `{}`))
	wantIDs(t, s.connect().query(`{"limit":1}`), all[0])
	wantIDs(t, slow.stored("s"), all...)
}

func TestCloseEndsEveryConnection(t *testing.T) {
	s := start(t, smallOutbox)
	s.seed(largeEvents(80)...)
	idle, stalled := s.connect(), s.connect()
	stalled.write(request("REQ", "s", `{}`))
	stalled.expect("EVENT", "s")
	must(t, s.Close())
	if closed := idle.expectEnd(); closed.Code != ws.StatusGoingAway {
		t.Errorf("closed with %v", closed)
	}
	_ = stalled.expectEnd() // whose close frame may not have got through
	s.refusesConnection(http.StatusServiceUnavailable)
}

func TestEventsSentJustBeforeHangingUpAreAnswered(t *testing.T) {
	s, note := start(t), newUser(t).event(1, "")
	c := s.connect()
	c.send("EVENT", note)
	must(t, c.conn.(*net.TCPConn).CloseWrite())
	c.expectOK(true, "")
	wantIDs(t, s.connect().query(`{}`), note)
}
