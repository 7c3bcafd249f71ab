package relay

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/nbd-wtf/go-nostr"
)

// fuzzRelay starts a relay with events for queries to find. The test fails if the
// relay logs an error, even for a panic that it recovered from.
func fuzzRelay(f *testing.F) (*testRelay, user) {
	s, alice := start(f), seededUser(f, "fuzz")
	s.seed(unsigned(100, func(i int, e *nostr.Event) {
		e.CreatedAt, e.Kind, e.Tags = nostr.Timestamp(i/3), []int{1, 4, 7}[i%3], nostr.Tags{{"p", alice.Hex()}}
	})...)
	return s, alice
}

func (s *testRelay) withClient(t *testing.T, use func(*client)) {
	c, err := s.dial()
	must(t, err)
	c.t = t
	defer c.conn.Close()
	use(c)
	if logged := s.log.take(); logged != "" {
		t.Fatalf("the relay logged: %s", logged)
	}
}

// wantStillAnswering checks that the connection still answers, and always in JSON.
func (c *client) wantStillAnswering() {
	const mark = "the end of the input"
	c.write(request("COUNT", mark, `{"ids":[]}`))
	for r := c.read(); r.text(0) != "COUNT" || r.text(1) != mark; {
		r = c.read()
	}
}

// FuzzMessages sends each line as a message.
func FuzzMessages(f *testing.F) {
	s, alice := fuzzRelay(f)
	event := alice.at(1, 30000, "x", nostr.Tag{"d"}).String()
	for _, seed := range []string{
		`["EVENT",` + event + `]`,
		`["AUTH",` + event + `]` + "\n" + `["AUTH","challenge"]`,
		`["REQ","a",{"kinds":[1,7],"#p":["` + alice.Hex() + `"],"since":1,"until":30,"limit":5},{"search":"1 \"2 3\" 東"}]` + "\n" + `["REQ","a",{}]` + "\n" + `["CLOSE","a"]`,
		`["COUNT","\ud83e\udda9\"",{"ids":["` + alice.Hex() + `"]},{"authors":["` + strings.Repeat("a", 64) + `"]}]`,
		`["NEG-OPEN","n",{},"` + emptySet + `"]` + "\n" + `["NEG-MSG","n","610501ab01` + strings.Repeat("0", 32) + `"]` + "\n" + `["NEG-CLOSE","n"]`,
		`["OK","a",true,""]` + "\n" + `,` + "\n" + `["NEG-ERR"]`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, lines string) {
		if len(lines) > 1<<14 {
			t.Skip()
		}
		s.withClient(t, func(c *client) {
			c.write(strings.Split(lines, "\n")...)
			c.wantStillAnswering()
		})
	})
}

// FuzzSignedEvents gets past the signature check, to the policy and the store.
func FuzzSignedEvents(f *testing.F) {
	s, _ := fuzzRelay(f)
	// The author changes with created_at, so that a request to vanish does not block all
	// later inputs.
	authorAt := func(createdAt uint32) user { return seededUser(f, fmt.Sprint(createdAt/64)) }
	alice := authorAt(0)
	f.Add(uint16(30023), uint32(1), `[["d"],["title","x"],["expiration","9999999999"]]`, "words 東京")
	f.Add(uint16(5), uint32(2), `[["e","`+alice.Hex()+`"],["a","30023:`+alice.Hex()+`:"],["a",":"],["e"],[]]`, "")
	f.Add(uint16(62), uint32(3), `[["relay","ALL_RELAYS"],["relay"]]`, "")
	f.Add(uint16(0), uint32(4), `[["-"],["nonce","1","x"]]`, `{"name":["x"]}`)
	f.Add(uint16(1059), uint32(5), `[["p",""],["p"]]`, "\x00\\")
	f.Add(uint16(6), uint32(6), `[]`, `"tags":[["-"]]`)
	f.Fuzz(func(t *testing.T, kind uint16, createdAt uint32, tagsJSON, content string) {
		var tags nostr.Tags
		if json.Unmarshal([]byte(tagsJSON), &tags) != nil || len(tagsJSON)+len(content) > 1<<14 {
			t.Skip()
		}
		e := authorAt(createdAt).Sign(t, nostr.Event{Kind: int(kind), CreatedAt: nostr.Timestamp(createdAt), Tags: tags, Content: content})
		s.withClient(t, func(c *client) {
			c.subscribe("live", `{"search":"words"}`, `{"#d":["x"]}`, `{"limit":0}`)
			c.write(`["EVENT",`+e.String()+`]`, `["AUTH",`+e.String()+`]`, request("COUNT", "c", `{"search":"x"}`))
			c.wantStillAnswering()
		})
	})
}

// FuzzNegentropy sends any bytes as both messages of a session.
func FuzzNegentropy(f *testing.F) {
	s, _ := fuzzRelay(f)
	f.Add([]byte{0x61, 0, 0, 2, 0}, append([]byte{0x61, 9, 1, 0x80, 0, 0, 0, 1}, make([]byte, 16)...))
	f.Add(append([]byte{0x61, 5, 0, 2, 1}, make([]byte, 32)...), []byte{0x61, 0, 0, 2, 0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		if len(first)+len(second) > 1<<14 {
			t.Skip()
		}
		s.withClient(t, func(c *client) {
			c.write(encode("NEG-OPEN", "n", raw(`{}`), hex.EncodeToString(first)), encode("NEG-MSG", "n", hex.EncodeToString(second)))
			c.wantStillAnswering()
		})
	})
}

// FuzzFrames writes any bytes to the socket.
func FuzzFrames(f *testing.F) {
	s, _ := fuzzRelay(f)
	frame := func(op ws.OpCode, final bool, payload string) []byte {
		return ws.MustCompileFrame(ws.MaskFrameWith(ws.NewFrame(op, final, []byte(payload)), [4]byte{}))
	}
	f.Add(slices.Concat(frame(ws.OpText, false, `["REQ","a",`), frame(ws.OpPing, true, "p"), frame(ws.OpContinuation, true, `{}]`), frame(ws.OpClose, true, "")))
	f.Add([]byte{0x81, 0xff, 0x7f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		s.withClient(t, func(c *client) {
			_, _ = c.conn.Write(data) // The relay may have hung up already.
			_ = c.conn.(*net.TCPConn).CloseWrite()
			must(t, c.conn.SetReadDeadline(time.Now().Add(testTimeout)))
			if _, err := io.Copy(io.Discard, c.in); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatal("the connection stayed open")
			}
		})
	})
}
