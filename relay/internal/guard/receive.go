package guard

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"time"
	"unsafe"

	"github.com/gobwas/ws"
)

const readBuffer = 2048

// ErrTooLarge means a message over Limits.Message, which is left unread.
var ErrTooLarge = errors.New("the message is too large")

// deadlineReader reads a socket, and fails if the client sends nothing for too long.
type deadlineReader struct {
	socket  net.Conn
	early   []byte // bytes that the HTTP server read together with the handshake
	timeout time.Duration
}

func newDeadlineReader(socket net.Conn, buffered *bufio.Reader, timeout time.Duration) *deadlineReader {
	early, _ := buffered.Peek(buffered.Buffered()) // Cannot fail for what is buffered.
	return &deadlineReader{socket, append([]byte(nil), early...), timeout}
}

func (r *deadlineReader) Read(p []byte) (int, error) {
	if len(r.early) > 0 {
		n := copy(p, r.early)
		r.early = bytes.Clone(r.early[n:])
		return n, nil
	}
	if err := r.socket.SetReadDeadline(time.Now().Add(r.timeout)); err != nil {
		return 0, err
	}
	return r.socket.Read(p)
}

// Receive returns the client's next message, and answers any pings before it. Only the
// handler's Next may call it.
func (c *Conn) Receive() (string, error) {
	var message []byte
	for state := ws.StateServerSide; ; {
		if c.Ended() {
			return "", net.ErrClosed
		}
		header, err := ws.ReadHeader(c.in)
		if err != nil {
			return "", err
		}
		if err := ws.CheckHeader(header, state); err != nil {
			c.End(ws.StatusProtocolError, err.Error())
			return "", err
		}
		if header.OpCode.IsControl() {
			if err := c.control(header); err != nil {
				return "", err
			}
			continue
		}
		if header.Length > int64(c.limits.Message-len(message)) {
			return "", ErrTooLarge
		}
		if message, err = c.appendPayload(message, header); err != nil {
			return "", err
		}
		if header.Fin {
			return unsafe.String(unsafe.SliceData(message), len(message)), nil // Nothing else holds the bytes.
		}
		state = state.Set(ws.StateFragmented)
	}
}

// appendPayload grows message only as bytes arrive, so that a false length in the
// header cannot make it allocate.
func (c *Conn) appendPayload(message []byte, header ws.Header) ([]byte, error) {
	start := len(message)
	for end := start + int(header.Length); len(message) < end; {
		have := len(message)
		step := min(end-have, max(have, 32<<10))
		message = slices.Grow(message, step)[:have+step]
		if _, err := io.ReadFull(c.in, message[have:]); err != nil {
			return nil, err
		}
	}
	ws.Cipher(message[start:], header.Mask, 0)
	return message, nil
}

func (c *Conn) control(header ws.Header) error {
	payload, err := c.appendPayload(nil, header)
	switch {
	case err != nil:
		return err
	case header.OpCode == ws.OpClose:
		return io.EOF
	case header.OpCode == ws.OpPing:
		c.push(ws.OpPong, true, string(payload))
	}
	return nil
}
