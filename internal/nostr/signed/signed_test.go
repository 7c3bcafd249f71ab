package signed_test

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func sample(t testing.TB) *nostr.Event {
	return testkit.NewKey(t).Sign(t, nostr.Event{CreatedAt: 7, Kind: 1, Tags: nostr.Tags{{"t", "x"}, {}}, Content: "text"})
}

func TestParseEventNamesTheFault(t *testing.T) {
	e := sample(t)
	for _, tc := range []struct{ old, bad, want string }{
		{`"kind":1`, `"kind":1.0`, `"kind": expected a whole number`},
		{`"kind":1`, `"kind":01`, `expected a comma`},
		{`"kind":1`, `"kind":-1`, `"kind": -1 is not between`},
		{`"kind":1`, `"kind":1,"kind":1`, `"kind": given twice`},
		{`"kind":1`, `"Kind":1`, `"kind" is missing`},
		{`"created_at":7`, `"created_at":140737488355328`, `is not between`},
		{`"created_at":7`, `"created_at":99999999999999999999`, `whole number`},
		{`["t","x"]`, `["t",null]`, `"tags": expected a string`},
		{`["t","x"]`, `["t","x",]`, `"tags": expected a string`},
		{`"text"`, `null`, `"content": expected a string`},
		{`"text"`, "\"a\nb\"", `closing quote`},
		{`"text"`, "\"\xff\"", `not UTF-8`},
		{`"text"`, `"\ud800"`, `surrogate`},
		{`"text"`, `"\x41"`, `escape`},
		{`"text"`, `"","x":` + strings.Repeat("[", 40) + strings.Repeat("]", 40), `nested`},
		{e.Sig, e.Sig + "00", `"sig": expected 128`},
		{e.PubKey, "G" + e.PubKey[1:], `"pubkey": expected 64`},
		{`"}`, `"} x`, `expected the end`},
	} {
		_, err := signed.ParseEvent([]byte(strings.Replace(string(signed.JSON(e)), tc.old, tc.bad, 1)))
		if err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%q: got %v, want %q", tc.bad, err, tc.want)
		}
	}
}

func TestParseEventReadsAnyValidSpelling(t *testing.T) {
	e := sample(t)
	indented, err := json.MarshalIndent(e, "\r", "\t")
	if err != nil {
		t.Fatal(err)
	}
	text := strings.Replace(string(indented), `"text"`, `"\u0074ext", "seen": [{"a": [true, null, -1.5e3]}]`, 1)
	if got, err := signed.ParseEvent([]byte(text)); err != nil || !reflect.DeepEqual(got, e) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestVerify(t *testing.T) {
	rehashed := func(change func(*nostr.Event)) func(*nostr.Event) {
		return func(e *nostr.Event) { change(e); e.ID = e.GetID() }
	}
	for name, tc := range map[string]struct {
		change func(*nostr.Event)
		want   error
	}{
		"untouched":       {func(*nostr.Event) {}, nil},
		"no id":           {func(e *nostr.Event) { e.ID = "" }, signed.ErrID},
		"other id":        {func(e *nostr.Event) { e.ID = e.PubKey }, signed.ErrID},
		"other content":   {rehashed(func(e *nostr.Event) { e.Content = "" }), signed.ErrSignature},
		"long signature":  {func(e *nostr.Event) { e.Sig += "00" }, signed.ErrSignature},
		"long pubkey":     {rehashed(func(e *nostr.Event) { e.PubKey += "00" }), signed.ErrSignature},
		"off-curve key":   {rehashed(func(e *nostr.Event) { e.PubKey = strings.Repeat("f", 64) }), signed.ErrSignature},
		"zero signature":  {func(e *nostr.Event) { e.Sig = strings.Repeat("0", 128) }, signed.ErrSignature},
		"upper-case sign": {func(e *nostr.Event) { e.Sig = strings.ToUpper(e.Sig) }, signed.ErrSignature},
	} {
		e := sample(t)
		if tc.change(e); !errors.Is(signed.Verify(e), tc.want) {
			t.Errorf("%s: got %v, want %v", name, signed.Verify(e), tc.want)
		}
	}
}

func TestAKnownKeyVouchesForNothing(t *testing.T) {
	key := testkit.NewKey(t)
	good, other := key.Sign(t, nostr.Event{Content: "a"}), key.Sign(t, nostr.Event{Content: "b"})
	testkit.WantError(t, signed.Verify(good), "")
	for _, signature := range []string{good.Sig, testkit.NewKey(t).Sign(t, *other).Sig} {
		if other.Sig = signature; !errors.Is(signed.Verify(other), signed.ErrSignature) {
			t.Errorf("accepted %v", other)
		}
	}
}

func BenchmarkVerify(b *testing.B) {
	e := sample(b)
	b.ReportAllocs()
	for b.Loop() {
		if err := signed.Verify(e); err != nil {
			b.Fatal(err)
		}
	}
}

// Any accepted input must mean the same to encoding/json, and must survive being
// encoded and parsed again.
func FuzzParseEvent(f *testing.F) {
	plain := string(signed.JSON(sample(f)))
	f.Add(plain)
	f.Add(strings.Replace(plain, `"text"`, `"\ud83e\udda9\n\\\/", "x": {"y": [1e5, false]}`, 1))
	f.Fuzz(func(t *testing.T, text string) {
		e, err := signed.ParseEvent([]byte(text))
		if err != nil {
			return
		}
		var fields map[string]json.RawMessage
		if err := json.Unmarshal([]byte(text), &fields); err != nil {
			t.Fatalf("accepted, but no JSON: %v", err)
		}
		var want nostr.Event
		for name, field := range map[string]any{
			"id": &want.ID, "pubkey": &want.PubKey, "created_at": &want.CreatedAt, "kind": &want.Kind,
			"tags": &want.Tags, "content": &want.Content, "sig": &want.Sig,
		} {
			_ = json.Unmarshal(fields[name], field) // Only the id may be absent.
		}
		if !reflect.DeepEqual(*e, want) {
			t.Fatalf("got %v, want %v", e, want)
		}
		e.ID = e.GetID()
		if again, err := signed.ParseEvent(signed.JSON(e)); err != nil || !reflect.DeepEqual(again, e) {
			t.Fatalf("written and read again: %v, %v", again, err)
		}
	})
}

func FuzzAppendString(f *testing.F) {
	f.Add("eight by\"tes at a\\time \x00\x1f\x7f é 🦩")
	f.Fuzz(func(t *testing.T, text string) {
		var got string
		if err := json.Unmarshal(signed.AppendString(nil, text), &got); utf8.ValidString(text) && (err != nil || got != text) {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}
