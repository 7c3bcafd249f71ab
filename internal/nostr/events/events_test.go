package events

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
)

var someKey = strings.Repeat("0123456789abcdef", 4)

func TestStoredKeysNeverChange(t *testing.T) {
	if hex, tag := HexKey(someKey), TagKey('t', "nostr"); hex != 1388587900501396708 || tag != 1368700318280129316 {
		t.Errorf("got %d and %d", hex, tag)
	}
}

func TestDecodeRefusesDamage(t *testing.T) {
	whole := Encode(&nostr.Event{ID: someKey, PubKey: someKey})
	for _, json := range []string{"", whole.JSON[:100], whole.JSON[:170], strings.Repeat("x", 400)} {
		if _, err := Decode(json); err == nil {
			t.Errorf("%q was decoded", json)
		}
	}
}

// A record finds in its JSON exactly the tags that the event has.
func FuzzRecordTags(f *testing.F) {
	f.Add(`[["e","a\\"],["p","\"],[\"t\",\"x"],[],["t"],["tt","x"],["[","x"],["T","","y"]]`, `["t","content"]`)
	oneLetter := regexp.MustCompile(`^[a-zA-Z]$`)
	f.Fuzz(func(t *testing.T, tagsJSON, content string) {
		e := &nostr.Event{ID: someKey, PubKey: someKey, CreatedAt: 5, Kind: 7, Content: content}
		if json.Unmarshal([]byte(tagsJSON), &e.Tags) != nil {
			t.Skip()
		}
		record := Encode(e)
		if again, err := Decode(record.JSON); again != record {
			t.Fatalf("decoded as %v, %v", again, err)
		}
		var got, want []string
		for letter, value := range record.Tags() {
			got = append(got, string(letter)+value)
		}
		for _, tag := range e.Tags {
			if len(tag) > 1 && oneLetter.MatchString(tag[0]) {
				want = append(want, tag[0]+tagFilter(tag[0][0], []string{tag[1]}).Values[0])
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// A filter that is accepted must be valid JSON, and must match the same events as it
// does in go-nostr.
func FuzzParseFilter(f *testing.F) {
	f.Add(`{"ids":["` + someKey + `"],"authors":["` + someKey + `"],"kinds":[7,1],"#t":["\"","b"],"since":-3,"until":5,"limit":0,"search":"x"}`)
	f.Add(`{"#T":["\""]}`)
	e := &nostr.Event{ID: someKey, PubKey: someKey, CreatedAt: 5, Kind: 7, Tags: nostr.Tags{{"t", `"`}}}
	f.Fuzz(func(t *testing.T, text string) {
		filter, err := ParseFilter(text)
		if err != nil {
			return
		}
		var theirs nostr.Filter
		if err := json.Unmarshal([]byte(text), &theirs); err != nil {
			t.Fatalf("accepted, but: %v", err)
		}
		converted, err := FilterOf(theirs)
		if want := theirs.Matches(e); err != nil || filter.Matches(Encode(e)) != want || converted.Matches(Encode(e)) != want {
			t.Fatalf("%+v should match: %v (%v)", filter, want, err)
		}
	})
}
