package blossom

import (
	"encoding/base64"
	"encoding/json"
	"slices"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// The tags are signed after they are mutated, or no input would get past the signature.
func FuzzAnUploadTokenNamesItsVerbAndFile(f *testing.F) {
	key, server := testkit.NewKey(f), testkit.Must(origin.Parse("https://example.org"))
	f.Add(`[["t", "upload"], ["expiration", "2000"], ["server", "example.org"], ["x", "` + key.Hex() + `"]]`)
	f.Add(`[[], ["t"], ["t", "get"], ["expiration"], ["server", "%"], ["x"]]`)
	f.Fuzz(func(t *testing.T, text string) {
		var tags nostr.Tags
		if !utf8.ValidString(text) || json.Unmarshal([]byte(text), &tags) != nil {
			return
		}
		event := key.Sign(t, nostr.Event{Kind: tokenKind, CreatedAt: 1000, Tags: tags})
		token, err := parseToken("Nostr "+base64.StdEncoding.EncodeToString([]byte(event.String())), verbUpload, server, time.Unix(1000, 0))
		otherVerb := func(tag nostr.Tag) bool { return len(tag) > 1 && tag[0] == "t" && tag[1] != "upload" }
		if err == nil && (token.key != key.Public || len(token.hashes) == 0 || tags.Find("expiration") == nil || slices.ContainsFunc(tags, otherVerb)) {
			t.Errorf("%s is accepted as %+v", text, token)
		}
	})
}
