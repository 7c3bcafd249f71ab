package relayclient

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type script = func(*relaytest.Client, relaytest.Message)

func connect(t *testing.T, url string) *Conn {
	t.Helper()
	c, err := Dial(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

// on answers the messages with one label.
func on(label string, answer func(c *relaytest.Client, id string)) script {
	return func(c *relaytest.Client, m relaytest.Message) {
		if m.Label == label {
			answer(c, m.ID)
		}
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

func TestParseURL(t *testing.T) {
	for address, want := range map[string]string{
		"wss://relay.example":         "wss://relay.example",
		"  WSS://Relay.Example/  ":    "wss://relay.example",
		"https://relay.example/A?b#c": "wss://relay.example/A?b",
		"http://localhost:3000":       "ws://localhost:3000",
		"relay.example":               "",
		"localhost:3000":              "",
		"ftp://relay.example":         "",
		"wss://":                      "",
		"wss://user@relay.example":    "",
	} {
		if got, err := ParseURL(address); got != want || (err != nil) != (want == "") {
			t.Errorf("ParseURL(%q) = %q, %v; want %q", address, got, err, want)
		}
	}
}

func TestDialFollowsNoRedirect(t *testing.T) {
	var reached atomic.Bool
	target := relaytest.Serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Store(true) }))
	_, err := Dial(t.Context(), relaytest.Serve(t, http.RedirectHandler("http"+target[2:], http.StatusFound)))
	wantError(t, err, "302")
	if reached.Load() {
		t.Error("the redirect was followed")
	}
}

func TestPublish(t *testing.T) {
	event := testkit.NewKey(t).Sign(t, nostr.Event{Kind: 1, Content: "<a> & \u2028"})
	for _, tc := range []struct {
		answer []any
		reason string
	}{
		{[]any{true, ""}, ""},
		{[]any{false, "duplicate: have it"}, ""},
		{[]any{false, "blocked: \x1b[2Jno\n"}, "blocked:  [2Jno "},
		{[]any{false, strings.Repeat("x", 5000)}, strings.Repeat("x", maxReason)},
		{[]any{"true"}, "no reason given"},
		{nil, "no reason given"},
	} {
		c := connect(t, relaytest.Start(t, on("EVENT", func(c *relaytest.Client, id string) {
			c.Send("OK", strings.Repeat("0", 64), true, "")
			c.Send(append([]any{"OK", id}, tc.answer...)...)
			c.Drop()
		})))
		err := c.Publish(t.Context(), event)
		if refusal, ok := errors.AsType[*RefusedError](err); ok && refusal.Reason != tc.reason || !ok && (err != nil || tc.reason != "") {
			t.Errorf("after OK %.60q: got %v, want the reason %q", tc.answer, err, tc.reason)
		}
	}
}

func TestConcurrentPublishersGetTheirOwnAnswers(t *testing.T) {
	c := connect(t, relaytest.Start(t, on("EVENT", func(c *relaytest.Client, id string) { c.Send("OK", id, false, id) })))
	key := testkit.NewKey(t)
	var publishers sync.WaitGroup
	for i := range 200 {
		event := key.Sign(t, nostr.Event{Kind: i / 2, CreatedAt: 1}) // each one twice
		publishers.Go(func() { wantError(t, c.Publish(t.Context(), event), event.ID) })
	}
	publishers.Wait()
	if len(c.inboxes) != 0 {
		t.Errorf("%d inboxes are left", len(c.inboxes))
	}
}

func TestQueryKeepsOnlyWhatIsSignedAndAskedFor(t *testing.T) {
	alice, mallory := testkit.NewKey(t), testkit.NewKey(t)
	good := alice.Sign(t, nostr.Event{Content: "good"})
	edited, forged := *good, *mallory.Sign(t, nostr.Event{Content: "forged"})
	edited.Content = "edited"
	forged.PubKey = alice.Hex()
	forged.ID = forged.GetID()
	badEvents := []any{edited, forged, mallory.Sign(t, nostr.Event{}), alice.Sign(t, nostr.Event{Kind: 1}), nil, "text", map[string]int{"id": 1}}
	other := alice.Sign(t, nostr.Event{Content: "for another subscription"})

	closed := make(chan string, 1)
	c := connect(t, relaytest.Start(t, func(c *relaytest.Client, m relaytest.Message) {
		if m.Label == "CLOSE" {
			closed <- m.ID
			return
		}
		for _, junk := range []string{"", "[]", "{}", `["EVENT"]`, `["EVENT","` + m.ID + `"]`, "[1,2]", strings.Repeat("[", 100_000)} {
			c.SendRaw(junk)
		}
		for _, event := range append(badEvents, good, good) {
			c.Send("EVENT", m.ID, event)
		}
		c.Send("EVENT", "other", other)
		c.Send("EOSE", m.ID)
	}))
	got, err := c.Query(t.Context(), nostr.Filter{Kinds: []int{0}, Authors: []string{alice.Hex()}})
	if err != nil || len(got) != 1 || got[0].String() != good.String() {
		t.Errorf("got %v, %v; want only %v", got, err, good)
	}
	select {
	case id := <-closed:
		if id != "1" {
			t.Errorf("closed %q", id)
		}
	case <-time.After(30 * time.Second):
		t.Error("the subscription was not closed")
	}
}

func TestQueryFailsWithoutEOSE(t *testing.T) {
	event := testkit.NewKey(t).Sign(t, nostr.Event{})
	for want, finish := range map[string]func(*relaytest.Client, string){
		"lost the connection": func(c *relaytest.Client, _ string) { c.Drop() },
		"refused: auth-required: who?": func(c *relaytest.Client, id string) {
			c.Send("CLOSED", id, "auth-required: who?")
		},
		"message too big": func(c *relaytest.Client, _ string) { c.SendRaw(strings.Repeat(" ", maxMessage+1)) },
		"more than 10000 events": func(c *relaytest.Client, id string) {
			for open := true; open; {
				open = c.Send("EVENT", id, nil)
			}
		},
	} {
		c := connect(t, relaytest.Start(t, on("REQ", func(c *relaytest.Client, id string) {
			c.Send("EVENT", id, event)
			finish(c, id)
		})))
		got, err := c.Query(t.Context(), nostr.Filter{})
		c.Close()
		if wantError(t, err, want); got != nil {
			t.Errorf("%s: got a partial result", want)
		}
	}
}

func TestSilenceEndsTheWaitButNotTheConnection(t *testing.T) {
	c := connect(t, relaytest.Start(t, on("REQ", func(c *relaytest.Client, id string) {
		switch id {
		case "1":
			c.Send("NOTICE", "slow down")
		case "3":
			c.Send("EOSE", id)
		}
	})))
	c.answerTimeout = 200 * time.Millisecond
	_, err := c.Query(t.Context(), nostr.Filter{})
	wantError(t, err, "did not answer within 200ms")

	c.answerTimeout = defaultTimeout
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := c.Query(ctx, nostr.Filter{}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want the context's error", err)
	}
	if _, err := c.Query(t.Context(), nostr.Filter{}); err != nil {
		t.Error(err)
	}
	wantError(t, c.withNotice(ErrClosed), "its last notice: slow down")
}

func TestSubscriptionGoesLive(t *testing.T) {
	key := testkit.NewKey(t)
	stored, live := key.Sign(t, nostr.Event{Content: "stored"}), key.Sign(t, nostr.Event{Content: "live"})
	c := connect(t, relaytest.Start(t, on("REQ", func(c *relaytest.Client, id string) {
		c.Send("EVENT", id, stored)
		c.Send("EOSE", id)
		c.Send("EOSE", id)
		c.Send("EVENT", id, nil)
		c.Send("EVENT", id, live)
	})))
	sub, err := c.Subscribe(t.Context(), nostr.Filter{})
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []struct {
		event *nostr.Event
		err   error
	}{{stored, nil}, {nil, ErrEndOfStored}, {nil, ErrBadEvent}, {live, nil}, {nil, ErrClosed}} {
		if errors.Is(want.err, ErrClosed) {
			go sub.Close()
		}
		if event, err := sub.Next(t.Context()); !errors.Is(err, want.err) || !reflect.DeepEqual(event, want.event) {
			t.Fatalf("step %d: got %v, %v; want %v", i, event, err, want)
		}
	}
}
