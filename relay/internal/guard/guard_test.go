package guard

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fasthttp/websocket"
	"github.com/gobwas/ws"
)

// relay is a Handler that passes every message through in both directions.
type relay struct{ *Conn }

func (r *relay) Next() ([]byte, error) {
	text, err := r.Receive()
	return []byte(text), err
}

func (r *relay) Reply(message []byte) { r.Send(string(message)) }

type peer struct {
	*testing.T
	socket net.Conn
	in     *bufio.Reader
	guard  *Conn
}

// echo starts an echo server with a guard in front of khatru's WebSocket library,
// using the same small buffers. The client sends the early frames together with its
// handshake.
func echo(t *testing.T, limits Limits, early ...[]byte) peer {
	r := &relay{}
	r.Conn = New(r, limits)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		conn, err := (&websocket.Upgrader{ReadBufferSize: 1024, WriteBufferSize: 1024}).Upgrade(r.Intercept(w), req, nil)
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.Close()
		for {
			_, message, err := conn.ReadMessage()
			if err != nil {
				return
			}
			out, _ := conn.NextWriter(websocket.TextMessage)
			_, _ = out.Write(message)
			_ = out.Close()
		}
	}))
	t.Cleanup(server.Close)
	socket, err := net.Dial("tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	_ = socket.SetDeadline(time.Now().Add(30 * time.Second))
	p := peer{t, socket, bufio.NewReader(socket), r.Conn}
	p.write(append([][]byte{[]byte("GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n")}, early...)...)
	res, err := http.ReadResponse(p.in, nil)
	if err != nil || res.StatusCode != http.StatusSwitchingProtocols {
		t.Fatal(res, err)
	}
	res.Body.Close()
	return p
}

var generousLimits = Limits{Message: 100_000, Unsent: 1 << 20, ReadTimeout: time.Minute, WriteTimeout: time.Minute}

func frame(op ws.OpCode, final bool, payload string) []byte {
	return ws.MustCompileFrame(ws.MaskFrame(ws.NewFrame(op, final, []byte(payload))))
}

func (p peer) write(frames ...[]byte) {
	if _, err := p.socket.Write(slices.Concat(frames...)); err != nil {
		p.Fatal(err)
	}
}

func (p peer) readFrame() (f ws.Frame, err error) {
	if f.Header, err = ws.ReadHeader(p.in); err == nil {
		f.Payload, err = io.ReadAll(io.LimitReader(p.in, f.Header.Length))
	}
	return f, err
}

func (p peer) expect(op ws.OpCode, payload string) {
	p.Helper()
	got, err := p.readFrame()
	if err != nil || got.Header.OpCode != op || !got.Header.Fin || string(got.Payload) != payload {
		p.Fatalf("got %+v %.60q, %v; want %.60q", got.Header, got.Payload, err, payload)
	}
}

func (p peer) expectClose(code ws.StatusCode) {
	p.Helper()
	got, err := p.readFrame()
	if status, _ := ws.ParseCloseFrameData(got.Payload); err != nil || status != code {
		p.Fatalf("got %+v %q, %v; want status %d", got.Header, got.Payload, err, code)
	}
	if _, err := p.in.ReadByte(); !errors.Is(err, io.EOF) {
		p.Fatalf("after the close frame: %v", err)
	}
}

func TestMessagesOfEverySizePassWhole(t *testing.T) {
	p := echo(t, generousLimits, frame(ws.OpText, true, "early"))
	p.expect(ws.OpText, "early")
	for _, size := range []int{0, 1, 125, 126, 1023, 1024, 1025, 3000, 65535, 65536, generousLimits.Message} {
		text := strings.Repeat("0123456", size)[:size]
		p.write(frame(ws.OpText, true, text))
		p.expect(ws.OpText, text)
	}
}

func TestFragmentsPingAndClose(t *testing.T) {
	p := echo(t, generousLimits)
	p.write(frame(ws.OpText, false, "one "), frame(ws.OpPing, true, "hi"), frame(ws.OpPong, true, ""),
		frame(ws.OpContinuation, true, "two"), frame(ws.OpClose, true, ""))
	p.expect(ws.OpPong, "hi")
	p.expect(ws.OpText, "one two")
	p.expectClose(ws.StatusNormalClosure)
}

func TestBrokenFramesEndTheConnection(t *testing.T) {
	for _, broken := range [][]byte{
		ws.MustCompileFrame(ws.NewTextFrame([]byte("unmasked"))),
		frame(ws.OpContinuation, true, "of nothing"),
		frame(ws.OpPing, true, strings.Repeat("x", 126)),
	} {
		echo(t, generousLimits, broken).expectClose(ws.StatusProtocolError)
	}
}

func TestFragmentsCountTogetherAgainstTheLimit(t *testing.T) {
	half := strings.Repeat("x", generousLimits.Message/2+1)
	echo(t, generousLimits, frame(ws.OpText, false, half), frame(ws.OpContinuation, true, half)).expectClose(ws.StatusNormalClosure)
}

func TestSilentClientIsDropped(t *testing.T) {
	limits := generousLimits
	limits.ReadTimeout = time.Millisecond
	echo(t, limits).expectClose(ws.StatusNormalClosure)
}

func TestStreamGivesUpOnAStalledClient(t *testing.T) {
	limits := generousLimits
	limits.WriteTimeout = 50 * time.Millisecond
	p := echo(t, limits)
	for sent, row := 0, strings.Repeat("x", 50_000); p.guard.Stream(row) == nil; sent += len(row) {
		if sent > 100<<20 {
			t.Fatal("the stream never waited")
		}
	}
	select {
	case <-p.guard.Closed():
	case <-time.After(30 * time.Second):
		t.Fatal("the socket stayed open")
	}
}
