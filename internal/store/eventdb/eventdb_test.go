package eventdb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fiatjaf/eventstore"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func author(n int) string { return fmt.Sprintf("%064x", n) }

// event is unsigned, since the store does not verify.
func event(pubkey string, createdAt, kind int, content string, tags ...nostr.Tag) *nostr.Event {
	e := &nostr.Event{PubKey: pubkey, CreatedAt: nostr.Timestamp(createdAt), Kind: kind, Content: content, Tags: tags, Sig: strings.Repeat("0", 128)}
	e.ID = e.GetID()
	return e
}

func save(t testing.TB, s *Store, batch ...*nostr.Event) {
	t.Helper()
	outcomes, err := s.SaveAll(t.Context(), batch)
	must(t, errors.Join(append(outcomes, err)...))
}

func query(t testing.TB, filter string) events.Query {
	t.Helper()
	f, err := events.ParseFilter(filter)
	must(t, err)
	return events.Query{Filter: f, Reader: events.Reader{Operator: true}}
}

func expect(t testing.TB, s *Store, filter string, want ...*nostr.Event) {
	t.Helper()
	n := 0
	must(t, s.Query(t.Context(), query(t, filter), func(r events.Record) error {
		if n >= len(want) || r.ID != want[n].ID {
			return fmt.Errorf("%.100s: row %d is %.200s", filter, n, r.JSON)
		}
		n++
		return nil
	}))
	if n != len(want) {
		t.Fatalf("%.100s: got %d rows, want %d", filter, n, len(want))
	}
}

func sortNewestFirst(all []*nostr.Event) {
	slices.SortFunc(all, func(a, b *nostr.Event) int {
		return cmp.Or(cmp.Compare(b.CreatedAt, a.CreatedAt), cmp.Compare(a.ID, b.ID))
	})
}

// Ids with proof of work share a place. The order must hold when a page ends among
// them, whether by row count or by size.
func TestOrderHoldsAcrossPagesAndTies(t *testing.T) {
	s := New(testkit.OpenStore(t))
	var all []*nostr.Event
	for i := range 2*pageRows + 500 {
		e := event(author(i%3), 1+i/(pageRows+200), 7+i%2, fmt.Sprint(i), nostr.Tag{"t", "a"}, nostr.Tag{"t", "b"})
		if i%500 == 0 {
			e.Content = strings.Repeat("x", pageBytes/2)
		}
		if i%50 != 0 {
			e.ID = "0000" + e.ID[4:]
		}
		all = append(all, e)
	}
	save(t, s, all...)
	sortNewestFirst(all)
	authors := fmt.Sprintf(`"authors":[%q,%q,%q]`, author(0), author(1), author(2))
	for _, fields := range []string{`"since":0`, `"kinds":[7,8]`, `"#t":["a"]`, `"#t":["a","b"]`, authors, authors + `,"kinds":[7,8]`} {
		for _, limit := range []int{1, 99, len(all)} {
			expect(t, s, fmt.Sprintf(`{%s,"limit":%d}`, fields, limit), all[:limit]...)
		}
	}
}

// Feeds of frequent authors use scanRecent, and those of rare authors use the author
// index.
func TestFeedsAreTheSameWhicheverWayTheyAreRead(t *testing.T) {
	s, random := New(testkit.OpenStore(t)), rand.New(rand.NewPCG(1, 1))
	var all []*nostr.Event
	for i := range 3000 {
		all = append(all, event(author(random.IntN(1+random.IntN(600))), random.IntN(1000), []int{1, 1, 4, 7}[i%4], fmt.Sprint(i)))
	}
	save(t, s, all...)
	sortNewestFirst(all)
	scanned := 0
	const feeds = 200
	for range feeds {
		f := nostr.Filter{Kinds: [][]int{nil, {1}, {4, 7}}[random.IntN(3)], Limit: 1 + random.IntN(60), Until: new(nostr.Timestamp(random.IntN(1000)))}
		for first, n := random.IntN(400), feedAuthors+random.IntN(100); n > 0; n-- {
			f.Authors = append(f.Authors, author(first+n))
		}
		want := slices.DeleteFunc(slices.Clone(all), func(e *nostr.Event) bool { return e.Kind == 4 || !f.Matches(e) })
		s.recentScanPause.Store(0)
		got, err := eventstore.RelayWrapper{Store: s}.QuerySync(t.Context(), f)
		if !slices.EqualFunc(got, want[:min(len(want), f.Limit)], func(a, b *nostr.Event) bool { return a.ID == b.ID }) {
			t.Fatalf("%s: got %d events of %d (%v)", f, len(got), len(want), err)
		}
		if s.recentScanPause.Load() < 0 {
			scanned++
		}
	}
	if scanned < feeds/10 || scanned > feeds*9/10 {
		t.Errorf("%d of %d feeds used scanRecent, so one of the two paths is barely tested", scanned, feeds)
	}
}

func TestCollidingIndexKeysMatchNothing(t *testing.T) {
	s := New(testkit.OpenStore(t))
	profile, other := event(author(1), 1, 0, "", nostr.Tag{"t", "mine"}), event(author(2), 2, 0, "")
	save(t, s, profile)
	// Give the stored event the keys of another, as a collision would.
	must(t, s.db.Write(t.Context(), func(_ context.Context, tx *store.Tx) error {
		_, err := tx.Exec(`UPDATE events SET id_key = ?, author_key = ?, address_key = ?`,
			int64(events.HexKey(other.ID)), int64(events.HexKey(other.PubKey)), int64(addressKey(events.Address(other))))
		_, tagErr := tx.Exec(`UPDATE event_tags SET tag = ?`, int64(events.TagKey('t', "theirs")))
		return errors.Join(err, tagErr)
	}))
	for _, filter := range []string{`{"ids":["` + other.ID + `"]}`, `{"authors":["` + other.PubKey + `"]}`, `{"#t":["theirs"]}`} {
		expect(t, s, filter)
	}
	save(t, s, other, event(other.PubKey, 3, 5, "", nostr.Tag{"e", other.ID}), event(other.PubKey, 4, 62, "", nostr.Tag{"relay", "ALL_RELAYS"}))
	expect(t, s, `{"kinds":[0]}`, profile)
}

func TestCollidingKeyOpensNoPrivateMessage(t *testing.T) {
	s, eve := New(testkit.OpenStore(t)), author(3)
	save(t, s, event(author(1), 1, 4, "", nostr.Tag{"p", author(2)}))
	must(t, s.db.Write(t.Context(), func(_ context.Context, tx *store.Tx) error {
		_, err := tx.Exec(`UPDATE event_tags SET tag = ?`, int64(events.TagKey('p', eve)))
		return err
	}))
	q := events.Query{Filter: events.Everything(), Reader: events.Reader{Keys: []string{eve}}}
	must(t, s.Query(t.Context(), q, func(events.Record) error { return errors.New("the message was served") }))
	if n, err := s.Count(t.Context(), q); n != 0 || err != nil {
		t.Errorf("counted %d: %v", n, err)
	}
}

func TestRemovalLeavesNothingBehind(t *testing.T) {
	s := New(testkit.OpenStore(t))
	note := event(author(1), 1, 1, "some words 東京", nostr.Tag{"t", "x"}, nostr.Tag{"t", "x"})
	save(t, s, note, event(author(1), 1, 0, `{"name":"ada"}`), event(author(1), 1, 30023, "text", nostr.Tag{"title", "head"}),
		event(author(1), 2, 5, "", nostr.Tag{"e", author(9)}, nostr.Tag{"e", author(9)}, nostr.Tag{"a", "3:" + author(1)}))
	expect(t, s, `{"search":"words"}`, note)
	_, err := s.size(t.Context())
	must(t, err)
	save(t, s, event(author(1), 3, 1, "neither indexed nor measured"), event(author(1), 3, 0, `{"name":"grace"}`))
	if n, err := s.Prune(t.Context(), events.Retention{Bytes: 1}); n != 5 || err != nil {
		t.Fatalf("removed %d: %v", n, err)
	}
	index := []string{`event_words_docsize`, `event_words_leaving`, `event_words WHERE event_words MATCH 'some OR 東 OR ada OR ad OR head OR text'`}
	if s.db.Shared() {
		index = []string{`event_words`}
	}
	for _, rest := range append(index, `events`, `event_tags`, `event_deletions`, `event_progress WHERE bytes != 0`) {
		if left, err := s.exists(t.Context(), `SELECT 1 FROM `+rest); left || err != nil {
			t.Errorf("something is left in %s (%v)", rest, err)
		}
	}
}

func TestSearchSeesABacklogOfSeveralBatches(t *testing.T) {
	s := New(testkit.OpenStore(t))
	var all []*nostr.Event
	for i := range 2*indexBatch + 10 {
		all = append(all, event(author(1), i, 1, fmt.Sprint("common word", i)))
	}
	save(t, s, all...)
	if n, err := s.Count(t.Context(), query(t, `{"search":"common"}`)); n != int64(len(all)) {
		t.Errorf("counted %d of %d: %v", n, len(all), err)
	}
	expect(t, s, `{"search":"word17 common"}`, all[17])
}

func TestLatestAndRecent(t *testing.T) {
	s, alice, bob := New(testkit.OpenStore(t)), testkit.NewKey(t), testkit.NewKey(t)
	s.Now = func() time.Time { return time.Unix(100, 0) }
	current := event(alice.Hex(), 3, 0, "new", nostr.Tag{"expiration", "101"})
	save(t, s, event(alice.Hex(), 1, 0, "old"), current, event(bob.Hex(), 2, 0, ""), event(alice.Hex(), 4, 1, ""))
	if got, err := s.Latest(t.Context(), alice.Public, 0); err != nil || got.String() != current.String() {
		t.Errorf("got %v, %v", got, err)
	}
	if keys, err := s.Recent(t.Context(), 5); !slices.Equal(keys, []didresolver.Key{alice.Public, bob.Public}) {
		t.Errorf("got %v, %v", keys, err)
	}
	s.Now = func() time.Time { return time.Unix(101, 0) }
	for _, kind := range []int{0, 1, 3} {
		if got, err := s.Latest(t.Context(), alice.Public, kind); got != nil || err != nil {
			t.Errorf("kind %d: got %v, %v", kind, got, err)
		}
	}
}

func TestSaveAllReportsEachOutcome(t *testing.T) {
	s := New(testkit.OpenStore(t))
	note, profile := event(author(1), 1, 1, ""), event(author(1), 2, 0, "")
	must(t, s.ChangeRules(t.Context(), events.RuleChange{Onto: events.BannedKeys, Item: author(2)}))
	outcomes, err := s.SaveAll(t.Context(), []*nostr.Event{
		note, note, profile, event(author(1), 1, 0, ""), event(author(1), 1, 20000, ""),
		event(author(1), 1, 1, "", nostr.Tag{"expiration", "5"}), event(author(2), 1, 1, ""), {},
	})
	must(t, err)
	for i, want := range []error{nil, events.ErrDuplicate, nil, events.ErrStale, events.ErrEphemeral, events.ErrExpired, events.ErrBanned} {
		if !errors.Is(outcomes[i], want) {
			t.Errorf("event %d: got %v, want %v", i, outcomes[i], want)
		}
	}
	if outcomes[7] == nil || events.IsRejection(outcomes[7]) {
		t.Errorf("a malformed event: %v", outcomes[7])
	}
	expect(t, s, `{}`, profile, note)
}

func TestVanishReachesWithheldEvents(t *testing.T) {
	s, bob := New(testkit.OpenStore(t)), author(1)
	save(t, s, event(bob, 1, 1, ""))
	must(t, s.ChangeRules(t.Context(), events.RuleChange{Onto: events.BannedKeys, Item: bob}))
	save(t, s, event(bob, 2, 62, "", nostr.Tag{"relay", "ALL_RELAYS"}))
	if kept, err := s.exists(t.Context(), `SELECT 1 FROM withheld_events`); kept || err != nil {
		t.Errorf("the event is still kept (%v)", err)
	}
}

func TestSlowStatementIsInterrupted(t *testing.T) {
	s := New(testkit.OpenStore(t))
	const endless = `WITH RECURSIVE n AS (SELECT 1 i UNION ALL SELECT i + 1 FROM n) SELECT i FROM n WHERE i = 0`
	for range cap(s.scans) + 1 {
		q := events.Query{Time: new(time.Millisecond)}
		if err := s.each(t.Context(), &q, &plan{slow: true}, endless, nil); !errors.Is(err, events.ErrTimeout) || *q.Time > 0 {
			t.Fatalf("got %v, with %s left", err, *q.Time)
		}
	}
	expect(t, s, `{}`)
}

func TestEventstoreInterface(t *testing.T) {
	s := New(testkit.OpenStore(t))
	wrapper := eventstore.RelayWrapper{Store: s}
	note, profile := event(author(1), 1, 1, ""), event(author(1), 2, 0, "")
	for _, e := range []*nostr.Event{note, note, profile, event(author(1), 3, 4, "private")} {
		must(t, wrapper.Publish(t.Context(), *e))
	}
	must(t, s.DeleteEvent(t.Context(), note))
	filter := nostr.Filter{Authors: []string{author(1)}}
	if got, err := wrapper.QuerySync(t.Context(), filter); len(got) != 1 || got[0].ID != profile.ID {
		t.Errorf("got %v, %v", got, err)
	}
	if n, err := s.CountEvents(t.Context(), filter); n != 1 {
		t.Errorf("counted %d: %v", n, err)
	}
	if err := s.SaveEvent(t.Context(), profile); err != eventstore.ErrDupEvent { //nolint:errorlint // khatru compares like this
		t.Errorf("a duplicate: %v", err)
	}
}
