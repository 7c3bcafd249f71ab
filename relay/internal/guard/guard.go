// Package guard sits between a client's socket and khatru. On its own, khatru starts a
// goroutine for each message, in no order and without a limit, and writes to
// subscribers without a deadline. Through a Conn it reads only what a Handler lets
// through, and writes to a bounded queue.
package guard

import (
	"bufio"
	"bytes"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/gobwas/ws"
)

// Handler decides what khatru gets to see.
type Handler interface {
	// Next returns the next message for khatru. An error ends the connection.
	Next() ([]byte, error)
	// Reply is given each message that khatru sends, to pass on with Send.
	Reply(message []byte)
}

// Limits bound one connection.
type Limits struct {
	// Message is the most bytes that are read as one message.
	Message int
	// Unsent is the most bytes that may wait for the client.
	Unsent int
	// ReadTimeout is how long the client may send nothing, not even a pong.
	ReadTimeout time.Duration
	// WriteTimeout is how long the client may read nothing while output waits for it.
	WriteTimeout time.Duration
}

// Conn is a client's WebSocket. It is the net.Conn that khatru is given.
type Conn struct {
	net.Conn
	*Outbox
	handler Handler
	limits  Limits
	in      *bufio.Reader

	header  []byte // of the frame that khatru is reading
	payload []byte

	writeMu  sync.Mutex
	upgraded bool
	partial  []byte // of a frame that khatru is writing
	message  []byte // the fragments so far of a message that khatru is writing
}

// New returns a Conn without a socket. It gets one when the writer that Intercept
// returns is hijacked.
func New(handler Handler, limits Limits) *Conn {
	return &Conn{Outbox: newOutbox(limits), handler: handler, limits: limits}
}

// Intercept returns a writer that, when hijacked, gives c in place of the socket.
func (c *Conn) Intercept(w http.ResponseWriter) http.ResponseWriter { return interceptor{w, c} }

type interceptor struct {
	http.ResponseWriter
	conn *Conn
}

func (i interceptor) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	socket, buffered, err := http.NewResponseController(i.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	c := i.conn
	c.Conn, c.in = socket, bufio.NewReaderSize(newDeadlineReader(socket, buffered.Reader, c.limits.ReadTimeout), readBuffer)
	c.attach(socket)
	// Return tiny buffers, so that the HTTP server's large ones can be freed while the
	// client is idle.
	return c, bufio.NewReadWriter(bufio.NewReaderSize(c, 16), bufio.NewWriterSize(c, 16)), nil
}

// Read gives khatru the handler's messages, each as one frame.
func (c *Conn) Read(p []byte) (n int, err error) {
	if len(c.header) == 0 && len(c.payload) == 0 {
		if c.payload, err = c.handler.Next(); err != nil {
			return 0, err
		}
		// A client's frame must be masked, and a mask of zeros changes nothing.
		c.header = append(appendHeader(nil, ws.OpText, len(c.payload)), 0, 0, 0, 0)
		c.header[1] |= 0x80
	}
	n = copy(p, c.header)
	c.header = c.header[n:]
	rest := copy(p[n:], c.payload)
	if c.payload = c.payload[rest:]; len(c.payload) == 0 {
		c.payload = nil
	}
	return n + rest, nil
}

// Write receives khatru's handshake response and then its frames. It never waits for
// the client.
func (c *Conn) Write(p []byte) (int, error) {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if !c.upgraded {
		c.upgraded = true
		c.start(p)
		return len(p), nil
	}
	data := p
	if c.partial != nil {
		data = append(c.partial, p...) //nolint:gocritic // partial is replaced below
	}
	for c.partial = nil; len(data) > 0; {
		reader := bytes.NewReader(data)
		header, err := ws.ReadHeader(reader)
		if err != nil || int(header.Length) > reader.Len() {
			c.partial = bytes.Clone(data)
			break
		}
		data = data[len(data)-reader.Len():]
		c.frameWritten(header, data[:header.Length])
		data = data[header.Length:]
	}
	return len(p), nil
}

func (c *Conn) frameWritten(header ws.Header, payload []byte) {
	switch {
	case header.OpCode.IsControl():
		c.push(header.OpCode, true, string(payload))
	case header.Fin && c.message == nil:
		c.handler.Reply(payload)
	case header.Fin:
		c.handler.Reply(append(c.message, payload...))
		c.message = nil
	default:
		c.message = append(c.message, payload...)
	}
}

// Close ends the connection once what is queued has been sent.
func (c *Conn) Close() error {
	c.End(ws.StatusNormalClosure, "")
	return nil
}

// SetDeadline does nothing. The Limits apply instead, because khatru's deadlines would
// also count the time that a message waits for earlier ones to finish.
func (c *Conn) SetDeadline(time.Time) error { return nil }

// SetReadDeadline does nothing, like SetDeadline.
func (c *Conn) SetReadDeadline(time.Time) error { return nil }

// SetWriteDeadline does nothing, like SetDeadline.
func (c *Conn) SetWriteDeadline(time.Time) error { return nil }
