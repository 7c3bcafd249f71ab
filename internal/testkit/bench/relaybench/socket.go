package relaybench

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/gobwas/ws"
	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	ioTimeout  = time.Minute
	maxMessage = 1 << 20
)

// socket is a WebSocket client that does as little as it can, since it shares
// the machine with the relay: frames are made beforehand, and answers are
// scanned, not parsed.
type socket struct {
	conn    net.Conn
	reader  *bufio.Reader
	payload []byte
}

// frame returns a text message, ready to be written any number of times.
func frame(text string) []byte {
	return ws.MustCompileFrame(ws.MaskFrameInPlace(ws.NewTextFrame([]byte(text))))
}

// deadlineReader fails a read that waits too long.
type deadlineReader struct{ net.Conn }

func (r deadlineReader) Read(p []byte) (int, error) {
	if err := r.SetDeadline(time.Now().Add(ioTimeout)); err != nil {
		return 0, err
	}
	return r.Conn.Read(p)
}

// socketGroup holds the connections of one workload.
type socketGroup []*socket

func dial(ctx context.Context, server *rig.Server, connections, bufferSize int) (socketGroup, error) {
	var c socketGroup
	for len(c) < connections {
		url := server.Node(len(c))
		if rest, ok := strings.CutPrefix(url, "http"); ok {
			url = "ws" + rest
		}
		conn, early, _, err := ws.Dialer{Timeout: ioTimeout}.Dial(ctx, url)
		if err != nil {
			c.close()
			return nil, server.WrapError(fmt.Errorf("connection %d: %w", len(c)+1, err))
		}
		var source io.Reader = deadlineReader{conn}
		if early != nil { // The relay sent data right after its handshake.
			source = io.MultiReader(io.LimitReader(early, int64(early.Buffered())), source)
		}
		c = append(c, &socket{conn: conn, reader: bufio.NewReaderSize(source, bufferSize)})
	}
	return c, nil
}

func (c socketGroup) close() {
	for _, s := range c {
		_ = s.conn.Close() // may be closed already
	}
}

// each runs fn on all connections at once. An error or the end of the context
// closes them, which stops the others.
func (c socketGroup) each(ctx context.Context, fn func(i int, s *socket) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer context.AfterFunc(ctx, c.close)()
	var group errgroup.Group
	for i, s := range c {
		group.Go(func() error {
			err := fn(i, s)
			if err != nil {
				fail(err)
			}
			return err
		})
	}
	if group.Wait() != nil {
		return context.Cause(ctx)
	}
	return nil
}

func (s *socket) write(frames []byte) error {
	_, err := s.conn.Write(frames)
	return err
}

// reply is a relay message split into its label, the string after it, and the rest. It is
// valid until the next read.
type reply struct {
	label, topic, rest []byte
}

func (r reply) is(label string) bool { return string(r.label) == label }

func (r reply) unexpected() error {
	return fmt.Errorf("unexpected answer [%q,%q%.300s", r.label, r.topic, r.rest)
}

// eventID relies on the corpus having no tag named id.
func (r reply) eventID() []byte {
	_, after, _ := bytes.Cut(r.rest, []byte(`"id"`))
	id, _ := quoted(after)
	return id
}

func quoted(data []byte) (text, rest []byte) {
	_, rest, _ = bytes.Cut(data, []byte{'"'})
	text, rest, _ = bytes.Cut(rest, []byte{'"'})
	return text, rest
}

// read returns the next message other than an offer to authenticate.
func (s *socket) read() (reply, error) {
	for {
		if err := s.readMessage(); err != nil {
			return reply{}, err
		}
		var r reply
		r.label, r.rest = quoted(s.payload)
		r.topic, r.rest = quoted(r.rest)
		if !r.is("AUTH") {
			return r, nil
		}
	}
}

func (s *socket) readMessage() error {
	s.payload = s.payload[:0]
	for {
		header, err := ws.ReadHeader(s.reader)
		if err != nil {
			return err
		}
		if header.Length > maxMessage {
			return fmt.Errorf("a frame of %d bytes", header.Length)
		}
		start, size := len(s.payload), int(header.Length)
		s.payload = slices.Grow(s.payload, size)[:start+size]
		if _, err := io.ReadFull(s.reader, s.payload[start:]); err != nil {
			return err
		}
		switch {
		case header.OpCode.IsControl():
			if err := s.control(header.OpCode, s.payload[start:]); err != nil {
				return err
			}
			s.payload = s.payload[:start]
		case header.Fin:
			return nil
		}
	}
}

func (s *socket) control(op ws.OpCode, payload []byte) error {
	if op == ws.OpClose {
		code, reason := ws.ParseCloseFrameData(payload)
		return fmt.Errorf("the relay closed the connection: %d %s", code, reason)
	}
	if op == ws.OpPing {
		return s.write(ws.MustCompileFrame(ws.MaskFrame(ws.NewPongFrame(payload))))
	}
	return nil
}

// subscribe sends requests that match nothing stored and awaits their EOSEs.
func (s *socket) subscribe(requests []byte, count int) error {
	if err := s.write(requests); err != nil {
		return err
	}
	for range count {
		r, err := s.read()
		if err != nil {
			return err
		}
		if !r.is("EOSE") {
			return r.unexpected()
		}
	}
	return nil
}
