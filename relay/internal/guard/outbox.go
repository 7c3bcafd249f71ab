package guard

import (
	"encoding/binary"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobwas/ws"
)

const (
	// chunk is how many bytes Stream collects before it starts a write.
	chunk = 64 << 10
	// closeTimeout is how long the client of an ended connection has to read the remaining
	// output.
	closeTimeout = 2 * time.Second
)

// buffers are held by a connection only while it has something to send.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Outbox queues frames for a client, and writes all that are queued in one call. A
// client that lets it fill up is disconnected, so it delays nobody else.
type Outbox struct {
	limits Limits
	ended  atomic.Bool
	closed chan struct{}

	mu       sync.Mutex
	drained  sync.Cond
	socket   net.Conn
	queue    *[]byte
	unsent   int  // in the queue or being written
	flushing bool // flush is running, or the handshake has not been written yet
}

func newOutbox(limits Limits) *Outbox {
	o := &Outbox{limits: limits, flushing: true, closed: make(chan struct{})}
	o.drained.L = &o.mu
	return o
}

func (o *Outbox) attach(socket net.Conn) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.socket = socket
}

// start sends the handshake ahead of every frame.
func (o *Outbox) start(handshake []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	frames := o.buffer()
	*frames = append(append([]byte(nil), handshake...), *frames...)
	o.unsent += len(handshake)
	go o.flush()
}

// Send queues one text message made of parts. It never waits.
func (o *Outbox) Send(parts ...string) { o.push(ws.OpText, true, parts...) }

// Stream is Send for one of a long series of messages. It batches its writes, so the
// series must end with a Send. It waits while the client is behind, and fails once the
// connection has ended.
func (o *Outbox) Stream(parts ...string) error {
	if o.push(ws.OpText, false, parts...) > o.limits.Unsent/8 {
		o.mu.Lock()
		for o.startFlush(); o.unsent > o.limits.Unsent/8 && !o.Ended(); {
			o.drained.Wait()
		}
		o.mu.Unlock()
	}
	if o.Ended() {
		return net.ErrClosed
	}
	return nil
}

// push queues a frame and returns how many bytes are unsent. An urgent frame is
// written without waiting for more.
func (o *Outbox) push(op ws.OpCode, urgent bool, parts ...string) int {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.Ended():
	case o.unsent+size > o.limits.Unsent:
		o.overflow()
	default:
		if o.enqueue(op, size, parts...); urgent || len(*o.queue) >= chunk {
			o.startFlush()
		}
	}
	return o.unsent
}

func (o *Outbox) buffer() *[]byte {
	if o.queue == nil {
		o.queue, _ = buffers.Get().(*[]byte)
	}
	return o.queue
}

func (o *Outbox) enqueue(op ws.OpCode, size int, parts ...string) {
	queue := o.buffer()
	frames := appendHeader(*queue, op, size)
	for _, part := range parts {
		frames = append(frames, part...)
	}
	o.unsent += len(frames) - len(*queue)
	*queue = frames
}

func appendHeader(out []byte, op ws.OpCode, size int) []byte {
	const final = 0x80
	switch out = append(out, final|byte(op)); {
	case size < 126:
		return append(out, byte(size))
	case size < 1<<16:
		return binary.BigEndian.AppendUint16(append(out, 126), uint16(size))
	}
	return binary.BigEndian.AppendUint64(append(out, 127), uint64(size))
}

func (o *Outbox) startFlush() {
	if !o.flushing {
		o.flushing = true
		go o.flush()
	}
}

// Overflow ends the connection of a client that is too far behind.
func (o *Outbox) Overflow() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.overflow()
}

func (o *Outbox) overflow() {
	o.end(ws.StatusPolicyViolation, "too many bytes are waiting for you (--max-unsent)")
}

// End sends what is queued and then a close frame, giving up after closeTimeout.
func (o *Outbox) End(code ws.StatusCode, reason string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.end(code, reason)
}

func (o *Outbox) end(code ws.StatusCode, reason string) {
	if o.ended.Swap(true) {
		return
	}
	body := ws.NewCloseFrameBody(code, reason)
	o.enqueue(ws.OpClose, len(body), string(body))
	if o.socket != nil {
		_ = o.socket.SetWriteDeadline(time.Now().Add(closeTimeout)) // A failure shows in the write.
	}
	o.startFlush()
	o.drained.Broadcast()
}

// Ended reports whether the connection is over, or about to be.
func (o *Outbox) Ended() bool { return o.ended.Load() }

// Closed returns a channel that is closed when the socket has been closed.
func (o *Outbox) Closed() <-chan struct{} { return o.closed }

func (o *Outbox) flush() {
	for {
		// Yield first, so that other goroutines can add frames to the same write.
		runtime.Gosched()
		o.mu.Lock()
		frames := o.queue
		o.queue = nil
		o.mu.Unlock()

		var err error
		written := 0
		if frames != nil {
			written, err = len(*frames), o.write(*frames)
			if *frames = (*frames)[:0]; cap(*frames) <= 4*chunk {
				buffers.Put(frames)
			}
		}

		o.mu.Lock()
		o.unsent -= written
		if err != nil {
			o.ended.Store(true)
			o.queue = nil
		}
		idle, ended := o.queue == nil, o.Ended()
		o.flushing = !idle || ended
		o.drained.Broadcast()
		o.mu.Unlock()
		if idle {
			if ended {
				o.closeSocket(err == nil)
			}
			return
		}
	}
}

func (o *Outbox) write(frames []byte) error {
	for len(frames) > 0 {
		o.mu.Lock()
		if !o.Ended() {
			_ = o.socket.SetWriteDeadline(time.Now().Add(o.limits.WriteTimeout)) // A failure shows in the write.
		}
		o.mu.Unlock()
		n, err := o.socket.Write(frames[:min(len(frames), 4*chunk)])
		if err != nil {
			return err
		}
		frames = frames[n:]
	}
	return nil
}

// closeSocket, when graceful, first reads what the client is still sending. Closing a
// socket with unread input resets it, and the client would lose the last frames.
func (o *Outbox) closeSocket(graceful bool) {
	if half, ok := o.socket.(interface{ CloseWrite() error }); ok && graceful && half.CloseWrite() == nil {
		cut := time.AfterFunc(closeTimeout/4, func() { _ = o.socket.Close() })
		_, _ = io.Copy(io.Discard, o.socket)
		cut.Stop()
	}
	_ = o.socket.Close()
	close(o.closed)
}
