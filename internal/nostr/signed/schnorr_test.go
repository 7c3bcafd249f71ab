package signed

import (
	"encoding/csv"
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestBIP340Vectors(t *testing.T) {
	text := testkit.Must(os.ReadFile(testkit.Vectors(t, "bip340-test-vectors.csv")))
	rows := testkit.Must(csv.NewReader(strings.NewReader(strings.ToLower(string(text)))).ReadAll())[1:]
	checked := 0
	// In the second round, the keys of good signatures are known.
	for _, row := range append(rows, rows...) {
		var key, hash [32]byte
		var signature [64]byte
		if !DecodeHex(key[:], row[2]) || !DecodeHex(hash[:], row[4]) || !DecodeHex(signature[:], row[5]) {
			continue // A message of another length is no event's id.
		}
		if checked++; verifySchnorr(&key, &hash, &signature) != (row[6] == "true") {
			t.Errorf("vector %s (%s): want %s", row[0], row[7], row[6])
		}
	}
	if checked != 2*15 {
		t.Errorf("checked %d vectors", checked)
	}
}

func FuzzHashOf(f *testing.F) {
	f.Add("eight by\"tes at a\\time \x00\x0b\x1f\x7f é \u2028 <&> \xff", "\b\f\n\r\t", int64(7), 1)
	f.Add(strings.Repeat("long\n", 300), "", int64(0), 0)
	f.Fuzz(func(t *testing.T, content, item string, at int64, kind int) {
		e := &nostr.Event{PubKey: strings.Repeat("a", 64), CreatedAt: nostr.Timestamp(at), Kind: kind, Tags: nostr.Tags{{item, content}, {}}, Content: content}
		if hash := hashOf(e); hex.EncodeToString(hash[:]) != e.GetID() {
			t.Fatalf("got %x, want %s", hash, e.GetID())
		}
	})
}
