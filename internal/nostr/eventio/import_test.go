package eventio

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/nbd-wtf/go-nostr"
	"golang.org/x/text/encoding/unicode"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

var testLimits = Limits{Size: 100_000, Lead: time.Hour}

func newStore(t *testing.T, held ...*nostr.Event) *eventdb.Store {
	t.Helper()
	store := eventdb.New(testkit.OpenStore(t))
	if _, err := store.SaveAll(t.Context(), held); err != nil {
		t.Fatal(err)
	}
	return store
}

// notes returns events dated 1 to n, newest first as an export has them.
func notes(t *testing.T, n int) (list []*nostr.Event) {
	t.Helper()
	key := testkit.NewKey(t)
	for i := n; i > 0; i-- {
		list = append(list, key.Sign(t, nostr.Event{Kind: 1, CreatedAt: nostr.Timestamp(i), Content: fmt.Sprintf("né 🌱\n\"%d\"", i)}))
	}
	return list
}

func jsonl(list ...*nostr.Event) string {
	var text strings.Builder
	for _, e := range list {
		text.WriteString(events.Encode(e).JSON + "\n")
	}
	return text.String()
}

func filter(t *testing.T, text string) (f Filter) {
	t.Helper()
	if err := f.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return f
}

func wantStored(t *testing.T, store Store, f Filter, want ...*nostr.Event) {
	t.Helper()
	var got strings.Builder
	count, err := Export(t.Context(), store, f, &got)
	if err != nil || count != len(want) || got.String() != jsonl(want...) {
		t.Errorf("exported %d events, want %d; error %v\n%.1000s", count, len(want), err, got.String())
	}
}

func load(ctx context.Context, store Store, r io.Reader) (Tally, map[int]error, error) {
	failures := map[int]error{}
	tally, err := Importer{store, testLimits, func(number int, failure error) { failures[number] = failure }}.Import(ctx, r)
	return tally, failures, err
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return packed.String()
}

func TestImportReadsFilesAsTheyAreSaved(t *testing.T) {
	list := notes(t, 3)
	clean := jsonl(list...)
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		return text
	}
	around := func(before, after string) string {
		return before + strings.ReplaceAll(strings.TrimSpace(clean), "\n", after+"\n"+before) + after
	}
	zstandard, _ := zstd.NewWriter(nil)
	for name, text := range map[string]string{
		"clean":                 clean,
		"no final newline":      around("", ""),
		"CRLF":                  around("", "\r") + "\n",
		"CR":                    strings.ReplaceAll(clean, "\n", "\r"),
		"spaces, blank lines":   around("\n \t", " \n"),
		"joined, with BOMs":     around("\ufeff", ""),
		"UTF-16LE":              utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":              utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE without BOM":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"gzip, joined":          gzipped(jsonl(list[0])) + gzipped(jsonl(list[1:]...)),
		"Zstandard":             string(zstandard.EncodeAll([]byte(clean), nil)),
		"a client's messages":   around(`["EVENT",`, `]`),
		"a relay's messages":    around(`[ "EVENT", "a \"{sub}\"", `, ` ]`),
		"strfry export --fried": strings.ReplaceAll(clean, `"kind"`, `"fried":"00ff","kind"`),
		"without ids":           strings.ReplaceAll(clean, `"id"`, `"was"`),
	} {
		t.Run(name, func(t *testing.T) {
			store := newStore(t)
			tally, failures, err := load(t.Context(), store, iotest.OneByteReader(strings.NewReader(text)))
			if err != nil || tally != (Tally{Stored: 3}) {
				t.Fatalf("%v; %v; error %v", tally, failures, err)
			}
			wantStored(t, store, Filter{}, list...)
		})
	}
}

func TestBadLinesAreNumberedAndStopNothing(t *testing.T) {
	list, key := notes(t, 2*batchEvents), testkit.NewKey(t)
	first := strings.TrimSpace(jsonl(list[0]))
	bad := map[string]string{
		"malformed":        first[:100],
		"not the hash":     strings.Replace(first, "né", "no", 1),
		"signature":        strings.Replace(first, list[0].Sig, list[1].Sig, 1),
		"not UTF-8":        strings.Replace(first, "é", "\xe9", 1),
		"--max-message":    strings.Repeat("x", 3*testLimits.Size),
		"--max-event-lead": strings.TrimSpace(jsonl(key.Sign(t, nostr.Event{CreatedAt: nostr.Now() + 7200}))),
	}
	phrases := slices.Collect(maps.Keys(bad))
	text := "\n" + jsonl(list[:700]...)
	for _, phrase := range phrases {
		text += bad[phrase] + "\n"
	}
	text = strings.ReplaceAll(text+jsonl(list[700:]...), "\n", "\r\n")

	store := newStore(t)
	tally, failures, err := load(t.Context(), store, strings.NewReader(text))
	if err != nil || tally != (Tally{Stored: len(list), Bad: len(bad)}) {
		t.Fatalf("%v; error %v", tally, err)
	}
	for i, phrase := range phrases {
		testkit.WantError(t, failures[702+i], phrase)
	}
	wantStored(t, store, Filter{}, list...)
}

func TestImportKeepsTheRelaysRules(t *testing.T) {
	alice, banned := testkit.NewKey(t), testkit.NewKey(t)
	regretted := alice.Sign(t, nostr.Event{Kind: 1, CreatedAt: 1})
	deletion := alice.Sign(t, nostr.Event{Kind: 5, CreatedAt: 40, Tags: nostr.Tags{{"e", regretted.ID}}})
	profile, message := alice.Sign(t, nostr.Event{CreatedAt: 30}), alice.Sign(t, nostr.Event{Kind: 4, CreatedAt: 20})
	store := newStore(t)
	if err := store.ChangeRules(t.Context(), events.RuleChange{Onto: events.BannedKeys, Item: banned.Hex()}); err != nil {
		t.Fatal(err)
	}
	tally, _, err := load(t.Context(), store, strings.NewReader(jsonl(
		deletion, regretted, profile, profile, message, alice.Sign(t, nostr.Event{CreatedAt: 29}), alice.Sign(t, nostr.Event{Kind: 20000}),
		alice.Sign(t, nostr.Event{Kind: 1, Tags: nostr.Tags{{"expiration", "5"}}}), banned.Sign(t, nostr.Event{}),
	)))
	const want = "3 stored, 1 outdated, 1 already here, 1 deleted on request, 1 expired, 1 banned, 1 ephemeral"
	if err != nil || tally.String() != want {
		t.Errorf("%v; error %v", tally, err)
	}
	wantStored(t, store, Filter{}, deletion, profile, message)
	wantStored(t, store, filter(t, `{"kinds":[0,4],"limit":1}`), profile)
}

func TestAFileCutShortKeepsWhatWasRead(t *testing.T) {
	list, store := notes(t, 300), newStore(t)
	packed := gzipped(jsonl(list...))
	tally, _, err := load(t.Context(), store, strings.NewReader(packed[:len(packed)*3/4]))
	if testkit.WantError(t, err, fmt.Sprintf("line %d: unexpected EOF", tally.Stored+1)); tally.Stored == 0 {
		t.Error("nothing was stored")
	}
	wantStored(t, store, Filter{}, list[:tally.Stored]...)
}

func TestAJSONDocumentGetsOneHint(t *testing.T) {
	event := jsonl(notes(t, 1)...)
	for _, text := range []string{"[" + event + "]", "[\n" + event + "]", "{\n" + event[1:]} {
		if _, failures, err := load(t.Context(), newStore(t), strings.NewReader(text)); !errors.Is(err, errNotLines) || len(failures) > 0 {
			t.Errorf("%.20q: %v; error %v", text, failures, err)
		}
	}
}

// saving is a Store that calls saved after each commit.
type saving struct {
	Store
	saved func()
}

func (s saving) SaveAll(ctx context.Context, batch []*nostr.Event) ([]error, error) {
	defer s.saved()
	return s.Store.SaveAll(ctx, batch)
}

func TestAStreamIsStoredAsItComesAndCanBeInterrupted(t *testing.T) {
	r, w := io.Pipe()
	defer w.Close()
	line := jsonl(notes(t, 1)...)
	go func() { _, _ = io.WriteString(w, line) }()
	ctx, interrupt := context.WithTimeout(t.Context(), time.Minute)
	defer interrupt()
	if tally, _, err := load(ctx, saving{newStore(t), interrupt}, r); tally.Stored != 1 || !errors.Is(err, context.Canceled) {
		t.Errorf("%v; error %v", tally, err)
	}
}

func TestExportReportsAFailedWrite(t *testing.T) {
	r, w := io.Pipe()
	_ = r.CloseWithError(errors.New("disk full"))
	_, err := Export(t.Context(), newStore(t, notes(t, 1)...), Filter{}, w)
	testkit.WantError(t, err, "disk full")
}

func TestAFilterNeverWidens(t *testing.T) {
	for text, phrase := range map[string]string{
		`{"authors":[]}`: "match nothing", `{"kind":1}`: "kind", `{"since":1.5}`: "since", `{"search":"x"}`: "search", `kinds=1`: "looks like",
	} {
		testkit.WantError(t, new(Filter).UnmarshalText([]byte(text)), phrase)
	}
}

func FuzzLines(f *testing.F) {
	f.Add("a\r\n\r\n b \rthis line is too long\n\ufeffc")
	f.Fuzz(func(t *testing.T, text string) {
		const limit = 10
		lines := newLineReader(iotest.HalfReader(strings.NewReader(text)), limit)
		for i, raw := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
			want := strings.TrimSpace(strings.TrimPrefix(raw, "\ufeff"))
			if len(raw) > limit {
				want = ""
			} else if want == "" {
				continue
			}
			if got, err := lines.next(); err != nil || got.number != i+1 || string(got.text) != want || got.tooLong != (want == "") {
				t.Fatalf("line %d: got %+v, want %q; error %v", i+1, got, want, err)
			}
		}
		if _, err := lines.next(); !errors.Is(err, io.EOF) {
			t.Fatalf("after the last line: %v", err)
		}
	})
}
