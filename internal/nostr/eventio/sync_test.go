package eventio

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// remote is a relay with small limits. It answers negentropy with a plain list of ids.
type remote struct {
	holds []*nostr.Event
	// refuse returns the reason to refuse a message, if there is one.
	refuse func(relaytest.Message) string

	mu       sync.Mutex
	accepted []string
}

func (r *remote) answer(c *relaytest.Client, m relaytest.Message) {
	const maxPerCompare, maxPerAnswer = 120, 30
	r.mu.Lock()
	defer r.mu.Unlock()
	var reason string
	if r.refuse != nil {
		reason = r.refuse(m)
	}
	matches := slices.DeleteFunc(slices.Clone(r.holds), func(e *nostr.Event) bool { return !m.Filter.Matches(e) })
	switch {
	case m.Label == "EVENT":
		if reason == "" {
			r.accepted = append(r.accepted, m.ID)
		}
		c.Send("OK", m.ID, reason == "", reason)
	case reason != "":
		c.Send("CLOSED", m.ID, reason)
	case m.Label == "NEG-OPEN" && len(matches) > maxPerCompare:
		c.Send("NEG-ERR", m.ID, "blocked: too many query results")
	case m.Label == "NEG-OPEN":
		c.Send("NEG-MSG", m.ID, fmt.Sprintf("61000002%02x%s", len(matches), strings.Join(ids(matches...), "")))
	case m.Label == "REQ":
		for _, e := range matches[:min(len(matches), maxPerAnswer)] {
			c.Send("EVENT", m.ID, e)
		}
		c.Send("EOSE", m.ID)
	}
}

func ids(list ...*nostr.Event) (sorted []string) {
	for _, e := range list {
		sorted = append(sorted, e.ID)
	}
	slices.Sort(sorted)
	return sorted
}

func (r *remote) wantAccepted(t *testing.T, want ...*nostr.Event) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Sort(r.accepted); !slices.Equal(r.accepted, ids(want...)) {
		t.Errorf("the relay was sent %d events, which are not the %d wanted", len(r.accepted), len(want))
	}
}

func (r *remote) sync(t *testing.T, s Syncer) (Report, map[string]error, error) {
	t.Helper()
	conn, err := relayclient.Dial(t.Context(), relaytest.Start(t, r.answer))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	failures, left := map[string]error{}, 0
	s.Relay, s.Limits, s.pause = conn, testLimits, time.Microsecond
	s.Failed = func(id string, failure error) { failures[id] = failure }
	s.Progress = func(done, found int) { left = found - done }
	report, err := s.Sync(t.Context())
	if err == nil && (left != 0 || report.Failures() != len(failures)) {
		t.Errorf("progress ended %d short, and %d of %d failures were reported", left, len(failures), report.Failures())
	}
	return report, failures, err
}

func TestSyncMovesWhatDiffers(t *testing.T) {
	all := notes(t, 500)
	here, there := all[:300], all[250:]
	for name, test := range map[string]struct {
		syncer       Syncer
		want         Report
		stored, sent []*nostr.Event
	}{
		"both":    {Syncer{Download: true, Upload: true}, Report{OnlyHere: 250, OnlyThere: 200, Received: Tally{Stored: 200}, Sent: 250}, all, all[:250]},
		"down":    {Syncer{Download: true}, Report{OnlyHere: 250, OnlyThere: 200, Received: Tally{Stored: 200}}, all, nil},
		"up":      {Syncer{Upload: true}, Report{OnlyHere: 250, OnlyThere: 200, Sent: 250}, here, all[:250]},
		"dry run": {Syncer{Download: true, Upload: true, DryRun: true}, Report{OnlyHere: 250, OnlyThere: 200}, here, nil},
		"filtered": {
			Syncer{Download: true, Upload: true, Filter: filter(t, `{"kinds":[1],"since":101,"until":400}`)},
			Report{OnlyHere: 150, OnlyThere: 100, Received: Tally{Stored: 100}, Sent: 150}, all[:400], all[100:250],
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := &remote{holds: there}
			test.syncer.Store = newStore(t, here...)
			if report, _, err := r.sync(t, test.syncer); err != nil || report != test.want {
				t.Errorf("report %+v; error %v", report, err)
			}
			wantStored(t, test.syncer.Store, Filter{}, test.stored...)
			r.wantAccepted(t, test.sent...)
		})
	}
}

func TestSyncDoesNotCopyPrivateOrProtectedEvents(t *testing.T) {
	key := testkit.NewKey(t)
	private := []*nostr.Event{key.Sign(t, nostr.Event{Kind: 4}), key.Sign(t, nostr.Event{Kind: 1059})}
	public, protected := key.Sign(t, nostr.Event{Kind: 1, Tags: nostr.Tags{{"t", "-"}}}), key.Sign(t, nostr.Event{Kind: 1, Tags: nostr.Tags{{"-"}}})
	store := newStore(t, private[0], private[1], public, protected)
	for withPrivate, sent := range map[bool][]*nostr.Event{false: {public}, true: {public, private[0], private[1]}} {
		r := &remote{}
		if report, _, err := r.sync(t, Syncer{Store: store, Upload: true, Private: withPrivate}); err != nil || report.OnlyHere != len(sent) {
			t.Errorf("report %+v; error %v", report, err)
		}
		r.wantAccepted(t, sent...)
	}
}

func TestSyncStoresOnlyVerifiedEvents(t *testing.T) {
	key, store := testkit.NewKey(t), newStore(t)
	good, forged := key.Sign(t, nostr.Event{Kind: 1}), key.Sign(t, nostr.Event{Kind: 0})
	forged.Content = "forged"
	early, large := key.Sign(t, nostr.Event{Kind: 1, CreatedAt: nostr.Now() + 7200}), key.Sign(t, nostr.Event{Kind: 1, Content: strings.Repeat("x", testLimits.Size)})
	r := &remote{holds: []*nostr.Event{forged, early, large, key.Sign(t, nostr.Event{Kind: 1, Tags: nostr.Tags{{"-"}}}), good}}
	report, failures, err := r.sync(t, Syncer{Store: store, Download: true})
	if want := (Report{OnlyThere: 5, Received: Tally{Stored: 1, Bad: 2}, Protected: 1, Withheld: 1}); err != nil || report != want {
		t.Errorf("report %+v; error %v", report, err)
	}
	testkit.WantError(t, failures[forged.ID], "no valid event")
	testkit.WantError(t, failures[early.ID], "--max-event-lead")
	testkit.WantError(t, failures[large.ID], "--max-message")
	wantStored(t, store, Filter{}, good)
}

func TestSyncDoesNotSendWhatItJustReplaced(t *testing.T) {
	key := testkit.NewKey(t)
	r := &remote{holds: []*nostr.Event{key.Sign(t, nostr.Event{CreatedAt: 20})}}
	store := newStore(t, key.Sign(t, nostr.Event{CreatedAt: 10}))
	if _, _, err := r.sync(t, Syncer{Store: store, Download: true, Upload: true}); err != nil {
		t.Fatal(err)
	}
	wantStored(t, store, Filter{}, r.holds...)
	r.wantAccepted(t)
}

func TestSyncWaitsOutRateLimitsAndGoesOnAfterARefusal(t *testing.T) {
	all, tries := notes(t, 20), map[string]int{}
	r := &remote{holds: all[10:], refuse: func(m relaytest.Message) string {
		if m.Label != "EVENT" {
			m.ID = m.Label
		}
		if tries[m.ID]++; tries[m.ID] < 3 {
			return "rate-limited: too many requests"
		}
		if m.ID == all[0].ID {
			return "blocked: not this one"
		}
		return ""
	}}
	report, failures, err := r.sync(t, Syncer{Store: newStore(t, all[:10]...), Download: true, Upload: true})
	if want := (Report{OnlyHere: 10, OnlyThere: 10, Received: Tally{Stored: 10}, Sent: 9, Refused: 1}); err != nil || report != want {
		t.Errorf("report %+v; error %v", report, err)
	}
	testkit.WantError(t, failures[all[0].ID], "not this one")
	r.wantAccepted(t, all[1:10]...)
}

func TestSyncKeepsWhatArrivedBeforeAFailure(t *testing.T) {
	all, store := notes(t, idsPerQuery), newStore(t)
	r := &remote{holds: all, refuse: func(m relaytest.Message) string {
		if m.Label == "REQ" && len(m.Filter.IDs) < len(all) {
			return "error: shutting down"
		}
		return ""
	}}
	report, _, err := r.sync(t, Syncer{Store: store, Download: true})
	if testkit.WantError(t, err, "shutting down"); report.Received.Stored == 0 {
		t.Error("nothing was stored")
	}
	wantStored(t, store, Filter{}, all[:report.Received.Stored]...)
}

func TestSyncGivesUpWithAReason(t *testing.T) {
	all := notes(t, 2)
	for _, test := range []struct{ label, reason, filter, want string }{
		{"NEG-OPEN", "blocked: too many query results", "{}", "too many"},
		{"REQ", "auth-required: who are you?", "{}", "who are you"},
		{"EVENT", "rate-limited: never", "{}", "again later"},
		{"", "", `{"limit":5}`, "limit"},
	} {
		r := &remote{holds: all[1:], refuse: func(m relaytest.Message) string { return map[string]string{test.label: test.reason}[m.Label] }}
		_, _, err := r.sync(t, Syncer{Store: newStore(t, all[0]), Filter: filter(t, test.filter), Download: true, Upload: true})
		testkit.WantError(t, err, test.want)
	}
}
