package negframe_test

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy/storage/vector"

	"github.com/nostrpod/nostrpod/internal/nostr/negframe"
)

func session(items int) *negentropy.Negentropy {
	v := vector.New()
	for i := range items {
		v.Insert(nostr.Timestamp(1_700_000_000+i/3), fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, i))))
	}
	v.Seal()
	return negentropy.New(v, 4096)
}

func TestHonestMessagesPass(t *testing.T) {
	for _, items := range []int{0, 5, 2000} {
		opening := session(items).Start()
		answer, err := session(700).Reconcile(opening)
		if err != nil {
			t.Fatal(err)
		}
		for _, message := range []string{opening, answer, "61", "62ffff"} {
			if got, err := negframe.Clean(strings.ToUpper(message)); err != nil || got != message {
				t.Errorf("Clean(%.40s) = %.40s, %v", message, got, err)
			}
		}
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	for message, want := range map[string]string{
		"":                           "hex",
		"6":                          "hex",
		"61zz":                       "hex",
		"6100":                       "middle of a range",
		"61000001ff":                 "middle of a range",
		"61000002ffffffff7f":         "middle of a range", // billions of ids
		"6100ffffffffffffffffff7f":   "too large",         // a negative length
		"610021":                     "longer than an id",
		"61000003":                   "unknown mode 3",
		"61000000020000":             "out of range", // later than infinity
		"61ffffffffffffff7f00000300": "out of range",
	} {
		if _, err := negframe.Clean(message); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Clean(%q) = %v, want %q", message, err, want)
		}
	}
}

// What passes must be readable by go-nostr, and so must its answer.
func FuzzClean(f *testing.F) {
	for _, items := range []int{0, 3, 100} {
		seed, _ := hex.DecodeString(session(items).Start())
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		message, err := negframe.Clean(hex.EncodeToString(data))
		if err != nil {
			return
		}
		answer, err := session(200).Reconcile(message)
		if err == nil {
			_, err = negframe.Clean(answer)
		}
		if err != nil {
			t.Fatalf("%s: %v", message, err)
		}
	})
}
