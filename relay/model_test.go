package relay

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
)

// model is a naive relay built on go-nostr's matcher. It derives what is stored from
// the list of all events that it ever accepted.
type model struct{ accepted []*nostr.Event }

func modelAddress(e *nostr.Event) string {
	switch {
	case nostr.IsAddressableKind(e.Kind):
		return fmt.Sprintf("%d:%s:%s", e.Kind, e.PubKey, e.Tags.GetD())
	case nostr.IsReplaceableKind(e.Kind):
		return fmt.Sprintf("%d:%s:", e.Kind, e.PubKey)
	}
	return e.ID
}

func tagged(e *nostr.Event, name, value string) bool { return e.Tags.FindWithValue(name, value) != nil }

// removes reports whether storing the event by removes e.
func removes(by, e *nostr.Event) bool {
	owner := by.PubKey == e.PubKey || e.Kind == 1059 && tagged(e, "p", by.PubKey)
	switch {
	case by.Kind == 62:
		return owner && e.CreatedAt <= by.CreatedAt
	case by.Kind == 5 && e.Kind != 5 && e.Kind != 62:
		return owner && (tagged(by, "e", e.ID) || tagged(by, "a", modelAddress(e)) && e.CreatedAt <= by.CreatedAt)
	}
	return false
}

// publish returns the prefix of the reason in the OK.
func (m *model) publish(e *nostr.Event) string {
	switch {
	case nostr.IsEphemeralKind(e.Kind):
		return ""
	case slices.ContainsFunc(m.accepted, func(old *nostr.Event) bool { return old.ID == e.ID }):
		return "duplicate:"
	case slices.ContainsFunc(m.accepted, func(old *nostr.Event) bool { return removes(old, e) }):
		return "blocked:"
	case slices.ContainsFunc(m.accepted, func(old *nostr.Event) bool {
		return modelAddress(old) == modelAddress(e) && newestFirst(old, e)[0] == old
	}):
		return "duplicate:"
	}
	m.accepted = append(slices.DeleteFunc(m.accepted, func(old *nostr.Event) bool {
		return removes(e, old) || modelAddress(old) == modelAddress(e)
	}), e)
	return ""
}

func modelMatches(f nostr.Filter, e *nostr.Event, reader string) bool {
	if (e.Kind == 4 || e.Kind == 1059) && e.PubKey != reader && !tagged(e, "p", reader) {
		return false
	}
	if f.Search != "" && (e.Kind != 1 && e.Kind != 30023 || !slices.Contains(strings.Fields(e.Content), f.Search)) {
		return false
	}
	return f.Matches(e)
}

// query returns the answer to a REQ, and the answer to a COUNT.
func (m *model) query(filters []nostr.Filter, reader string) (answer []*nostr.Event, count int) {
	counted := map[string]bool{}
	for _, f := range filters {
		matches := slices.DeleteFunc(newestFirst(m.accepted...), func(e *nostr.Event) bool { return !modelMatches(f, e, reader) })
		for i, e := range matches {
			if counted[e.ID] = true; !f.LimitZero && (f.Limit == 0 || i < f.Limit) && !slices.Contains(answer, e) {
				answer = append(answer, e)
			}
		}
	}
	return answer, len(counted)
}

// generator makes events and filters from a few values, so that they often collide.
type generator struct {
	*rand.Rand
	users []user
	made  []*nostr.Event
}

var (
	worldKinds = []int{0, 1, 1, 1, 3, 4, 5, 5, 7, 7, 1059, 10002, 20001, 30023, 30023, 40001}
	worldWords = []string{"a", "ab", "b", `q"\`, "é"}
)

func oneOf[T any](w *generator, from []T) T { return from[w.IntN(len(from))] }

func someOf[T any](w *generator, pick func() T) []T {
	// Lists of one, two, a few and many values each take a plan of their own.
	values := make([]T, oneOf(w, []int{1, 1, 2, 4, 40}))
	for i := range values {
		values[i] = pick()
	}
	return values
}

func (w *generator) value(letter string) string {
	switch letter {
	case "e":
		return oneOf(w, w.made).ID
	case "p":
		return oneOf(w, w.users).Hex()
	case "a":
		return fmt.Sprintf("%d:%s:%s", oneOf(w, []int{0, 30023}), w.value("p"), oneOf(w, []string{"", "a", "ab"}))
	}
	return oneOf(w, worldWords)
}

func (w *generator) event() *nostr.Event {
	if w.IntN(10) == 0 {
		return oneOf(w, w.made)
	}
	author, kind, at := oneOf(w, w.users), oneOf(w, worldKinds), nostr.Timestamp(1+w.IntN(20))
	var tags nostr.Tags
	for range w.IntN(6) {
		letter := oneOf(w, []string{"e", "e", "p", "a", "d", "t", "T"})
		tags = append(tags, nostr.Tag{letter, w.value(letter)})
	}
	if w.IntN(80) == 0 {
		kind, at, tags = 62, 1+at/3, nostr.Tags{{"relay", "ALL_RELAYS"}}
	}
	w.made = append(w.made, author.at(at, kind, fmt.Sprintf("w%d w%d", w.IntN(3), w.IntN(9)), tags...))
	return w.made[len(w.made)-1]
}

func (w *generator) filter() (f nostr.Filter) {
	sometimes := func(oneIn int) bool { return w.IntN(oneIn) == 0 }
	if sometimes(6) {
		f.IDs = someOf(w, func() string { return w.value("e") })
	}
	if sometimes(3) {
		f.Authors = someOf(w, func() string { return w.value("p") })
	}
	if sometimes(2) {
		f.Kinds = someOf(w, func() int { return oneOf(w, worldKinds) })
	}
	f.Tags = nostr.TagMap{}
	for _, letter := range []string{"e", "p", "d", "t"} {
		if sometimes(5) {
			f.Tags[letter] = someOf(w, func() string { return w.value(letter) })
		}
	}
	if sometimes(5) {
		f.Since = new(nostr.Timestamp(w.IntN(15)))
	}
	if sometimes(5) {
		f.Until = new(nostr.Timestamp(5 + w.IntN(15)))
	}
	if sometimes(8) {
		f.Search = fmt.Sprint("w", w.IntN(4))
	} else if sometimes(2) {
		f.Limit = w.IntN(8)
		f.LimitZero = f.Limit == 0
	}
	return f
}

// watcher is a connection and what it has subscribed to.
type watcher struct {
	*client
	key  string
	open map[string][]nostr.Filter
}

func TestRelayAgreesWithANaiveModel(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s, m, w := start(t), &model{}, &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
			for i := range 5 {
				w.users = append(w.users, seededUser(t, fmt.Sprint(seed, i)))
			}
			w.made = append(w.made, w.users[0].at(1, 1, ""))
			publisher := s.connect()
			watchers := []watcher{
				{s.connect(), "nobody", map[string][]nostr.Filter{}},
				{s.connect(w.users[0]), w.users[0].Hex(), map[string][]nostr.Filter{}},
			}
			for range 350 {
				e := w.event()
				reason := m.publish(e)
				publisher.publishExpecting(e, reason != "blocked:", reason)
				for _, watcher := range watchers {
					watcher.checkLive(t, e, reason == "")
					watcher.checkStored(t, w, m)
				}
			}
		})
	}
}

func (c watcher) checkLive(t *testing.T, e *nostr.Event, fresh bool) {
	want := map[string][]string{}
	for id, filters := range c.open {
		if fresh && slices.ContainsFunc(filters, func(f nostr.Filter) bool { return modelMatches(f, e, c.key) }) {
			want[id] = []string{e.ID}
		}
	}
	if got := c.delivered(); !maps.EqualFunc(got, want, slices.Equal) {
		t.Fatalf("%s was delivered to %v, want %v of %v", e, got, want, c.open)
	}
}

func (c watcher) checkStored(t *testing.T, w *generator, m *model) {
	id := strconv.Itoa(w.IntN(12))
	var filters []nostr.Filter
	var texts []string
	public, ranked := c.key != "nobody", false
	for range 1 + w.IntN(4)/3 {
		f := w.filter()
		filters, texts, ranked = append(filters, f), append(texts, f.String()), ranked || f.Search != ""
		public = public || f.Kinds == nil || slices.ContainsFunc(f.Kinds, func(kind int) bool { return kind != 4 && kind != 1059 })
	}
	if !public || w.IntN(10) == 0 {
		c.send("CLOSE", id)
		delete(c.open, id)
		c.delivered() // CLOSE has no answer to wait for
		return
	}
	c.open[id] = filters
	answer, count := m.query(filters, c.key)
	got, want := c.subscribe(id, texts...), idsOf(answer...)
	if ranked {
		slices.Sort(got)
		slices.Sort(want)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s\n got %.8s\nwant %.8s", texts, got, want)
	}
	if got := c.count(texts...); got != count {
		t.Fatalf("%s counts %d, want %d", texts, got, count)
	}
}
