package relaybench

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	authorCount    = 2000
	vocabularySize = 20_000
	recent         = 500 // replies go to one of this many latest notes
)

// A post is a signed event and the frame that publishes it.
type post struct {
	*nostr.Event
	frame []byte
}

// corpus generates events as a small community would: a profile for each author, then 45%
// notes, 25% replies and 30% reactions, with a few popular threads. Every event has a
// different timestamp, so that all relays return the same events for a limit.
type corpus struct {
	random  *rand.Rand
	words   *rand.Zipf
	authors []string
	secrets map[string]string
	clock   nostr.Timestamp
	made    int
	notes   []*nostr.Event
	replied []*nostr.Event // holds a note once for each reply or reaction to it
}

// newCorpus prepares for total events, the last of them dated last midnight.
func newCorpus(seed uint64, total int) (*corpus, error) {
	c := &corpus{
		random:  rand.New(rand.NewPCG(seed, 0)),
		secrets: map[string]string{},
		clock:   nostr.Timestamp(time.Now().Truncate(24*time.Hour).Unix() - int64(total)),
	}
	c.words = rand.NewZipf(c.random, 1.1, 3, vocabularySize)
	for i := range authorCount {
		sum := sha256.Sum256(fmt.Appendf(nil, "author %d of seed %d", i, seed))
		secret := hex.EncodeToString(sum[:])
		author, err := nostr.GetPublicKey(secret)
		if err != nil {
			return nil, err
		}
		c.authors = append(c.authors, author)
		c.secrets[author] = secret
	}
	return c, nil
}

// take returns the next n events.
func (c *corpus) take(n int) ([]post, error) {
	posts := make([]post, n)
	for i := range posts {
		posts[i].Event = c.next()
	}
	return posts, rig.Parallel(n, func(i int) error {
		p := &posts[i]
		if err := p.Sign(c.secrets[p.PubKey]); err != nil {
			return err
		}
		p.frame = frame(`["EVENT",` + p.String() + `]`)
		return nil
	})
}

func (c *corpus) next() *nostr.Event {
	c.clock++
	e := &nostr.Event{PubKey: pick(c.random, c.authors), CreatedAt: c.clock, Kind: nostr.KindTextNote, Tags: nostr.Tags{}}
	switch share := c.random.IntN(100); {
	case c.made < authorCount:
		e.PubKey, e.Kind = c.authors[c.made], nostr.KindProfileMetadata
		e.Content = fmt.Sprintf(`{"name":%q,"about":%q,"picture":"https://example.com/%d.jpg"}`, c.text(1, 2), c.text(5, 20), c.made)
	case share < 45 || len(c.notes) == 0:
		e.Content = c.text(5, 40)
		if share < 5 {
			e.Tags = nostr.Tags{{"t", c.text(1, 1)}}
		}
		c.notes = append(c.notes, e)
	case share < 70:
		root := c.target()
		e.Content, e.Tags = c.text(3, 25), nostr.Tags{{"e", root.ID, "", "root"}, {"p", root.PubKey}}
	default:
		root := c.target()
		e.Kind, e.Content, e.Tags = nostr.KindReaction, "+", nostr.Tags{{"e", root.ID}, {"p", root.PubKey}}
	}
	c.made++
	e.ID = e.GetID()
	return e
}

// target picks a recent note, half the time one that others have answered.
func (c *corpus) target() *nostr.Event {
	from := c.notes
	if len(c.replied) > 0 && c.random.IntN(2) == 0 {
		from = c.replied
	}
	note := pick(c.random, from[max(0, len(from)-recent):])
	c.replied = append(c.replied, note)
	return note
}

// text returns made-up words whose frequencies follow Zipf's law, so that a
// search index has as much to do as with prose.
func (c *corpus) text(least, most int) string {
	const consonants, vowels = "bdfghklmnprstvwz", "aeiou"
	words := make([]string, least+c.random.IntN(most-least+1))
	for i := range words {
		var word []byte
		for n := c.words.Uint64() + 80; n > 0; n /= 80 {
			word = append(word, consonants[n%16], vowels[n%80/16])
		}
		words[i] = string(word)
	}
	return strings.Join(words, " ")
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
