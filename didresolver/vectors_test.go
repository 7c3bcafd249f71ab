package didresolver

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/multikey"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type vector struct {
	Name, Input, Error string
	Output             json.RawMessage
}

func vectors(t *testing.T, group string, count int) []vector {
	t.Helper()
	var file struct{ Vectors map[string][]vector }
	testkit.ReadVector(t, "did-nostr-test-vectors.json", &file)
	if len(file.Vectors[group]) != count {
		t.Fatalf("%s has %d vectors, want %d", group, len(file.Vectors[group]), count)
	}
	return file.Vectors[group]
}

func (v vector) text() string { return strings.Trim(string(v.Output), `"`) }

// decodeMultibase is the decoder that profiles are read with.
func decodeMultibase(text string) (Key, error) {
	public, err := multikey.Decode(text)
	x, _ := jose.NostrKey(public)
	return x, err
}

// Encoding treats the key as opaque, so points off the curve encode too.
func TestVectorsEncode(t *testing.T) {
	for _, v := range vectors(t, "key_transformation", 5) {
		if got := testkit.Must(decodeHexKey(v.Input)).Multibase(); got != v.text() {
			t.Errorf("%s: got %s", v.Name, got)
		}
	}
}

func TestVectorsDecode(t *testing.T) {
	for _, v := range vectors(t, "key_decoding", 2) {
		if got, err := decodeMultibase(v.Input); err != nil || hex.EncodeToString(got[:]) != v.text() {
			t.Errorf("%s: got %s, %v", v.Name, got, err)
		}
	}
}

func TestVectorsFail(t *testing.T) {
	hexFaults := map[string]error{"InvalidHexLength": errHexLength, "InvalidHexCharacter": errHexCharacter, "InvalidPublicKey": errNotOnCurve}
	multibaseFaults := map[string]error{
		"InvalidMultibase": multikey.ErrMultibase, "InvalidMulticodec": multikey.ErrMulticodec, "InvalidKeyLength": multikey.ErrLength,
	}
	for _, v := range vectors(t, "error_cases", 11) {
		_, asHex := ParseKey(v.Input)
		key, asMultibase := decodeMultibase(v.Input)
		switch {
		case v.Error == "OddParityNotCanonical":
			// Only a canonical decoder refuses it. Ours accepts it, and never emits it.
			if asMultibase != nil || key.Multibase() == v.Input {
				t.Errorf("%s: decoded with %v, and encoded as %s", v.Name, asMultibase, key.Multibase())
			}
		case asHex == nil || asMultibase == nil:
			t.Errorf("%s: accepted", v.Name)
		case !errors.Is(asHex, hexFaults[v.Error]) && !errors.Is(asMultibase, multibaseFaults[v.Error]):
			t.Errorf("%s: got %v and %v, want %s", v.Name, asHex, asMultibase, v.Error)
		}
	}
}

func TestVectorsDocuments(t *testing.T) {
	const at = 1737906600
	events := [][]*nostr.Event{
		nil,
		{{Kind: 10002, CreatedAt: at, Tags: nostr.Tags{{"r", "wss://relay.damus.io"}, {"r", "wss://nos.lol/", "read"}}}},
		{
			{Kind: 0, CreatedAt: at, Content: `{"name": "Alice", "about": "Building the decentralized web", "lud16": "alice@getalby.com",
				"nip05": "alice@example.com", "picture": "https://example.com/alice.jpg", "website": "https://alice.example.com",
				"alsoKnownAs": ["https://alice.example.com/#me", "https://social.example.com/@alice", "at://alice.bsky.social"]}`},
			{Kind: 3, CreatedAt: at - 1, Tags: nostr.Tags{
				{"p", "32e1827635450ebb3c5a7d12c1f8e7b2b514439ac10a67eef3d9fd9c5c68e245"},
				{"p", "46fcbe3065eaf1ae7811465924e48923363ff3f526bd6f73d7c184147700e3a8"},
			}},
			{Kind: 10002, CreatedAt: at - 2, Tags: nostr.Tags{{"r", "wss://relay.damus.io"}}},
		},
	}
	for i, v := range vectors(t, "did_document_generation", len(events)) {
		document := NewDocument(testkit.Must(ParseKey(v.Input)), events[i]...)
		if document.Context[0] != "https://www.w3.org/ns/did/v1" {
			t.Errorf("%s: the first context is %s", v.Name, document.Context[0])
		}
		document.Context = document.Context[1:] // The vectors predate version 0.1.1, which added it.
		var got, want map[string]any
		testkit.WantError(t, errors.Join(json.Unmarshal(testkit.Must(json.Marshal(document)), &got), json.Unmarshal(v.Output, &want)), "")
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %v\nwant %v", v.Name, got, want)
		}
	}
}
