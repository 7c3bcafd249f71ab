package store

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/store/postgres"
)

const (
	// pieceBytes fit a notification of 8,000 bytes, in base64 and with a header.
	pieceBytes  = 5880
	echoTimeout = 10 * time.Second
	redialEvery = 250 * time.Millisecond
)

var errDeaf = fmt.Errorf("%w: this node does not hear the others", fault.ErrUnavailable)

// news carries messages by LISTEN and NOTIFY. A transaction's messages are cut
// into pieces, "<node> <pieces to follow> <base64>", which PostgreSQL delivers
// together and in order.
type news struct {
	cluster       *cluster
	pool          *statements
	channel, node string
	stop          func()

	deaf    atomic.Bool
	pending []byte // the pieces so far

	mu        sync.Mutex // held while a listener runs
	listeners map[*Listener]Channel

	echoes Fresh[struct{}]
	asked  uint64      // under echoes' lock
	echoed chan uint64 // zero for a gap
}

func listen(ctx context.Context, c *cluster) (*news, error) {
	n := &news{
		cluster: c, pool: newStatements(c.reads), channel: fmt.Sprint("nostrpod_", c.space), node: rand.Text(),
		listeners: map[*Listener]Channel{}, echoed: make(chan uint64, 1),
	}
	n.echoes.Ask = func() (struct{}, error) { return struct{}{}, n.echo() }
	line, err := n.dial(ctx)
	if err != nil {
		return nil, err
	}
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { n.run(life, line) })
	n.stop = func() { end(); running.Wait() }
	// A pooler accepts LISTEN, and then passes nothing on.
	if _, err := n.echoes.Get(); err != nil {
		n.stop()
		return nil, fmt.Errorf("%w; behind a transaction pooler, name PostgreSQL itself in --database-direct", err)
	}
	return n, nil
}

func (n *news) dial(ctx context.Context) (*postgres.Line, error) {
	n.pending = nil
	line, err := n.cluster.direct.Dial(ctx, n.hear)
	if err != nil {
		return nil, err
	}
	if err := line.Listen(ctx, n.channel); err != nil {
		line.Close()
		return nil, err
	}
	return line, nil
}

func (n *news) run(ctx context.Context, line *postgres.Line) {
	for {
		err := line.Wait(ctx)
		n.deaf.Store(true)
		if line.Close(); ctx.Err() != nil {
			return
		}
		slog.WarnContext(ctx, "lost the connection that hears other nodes", "error", err)
		n.gap()
		for line = nil; line == nil; line, _ = n.dial(ctx) {
			if !pause(ctx, redialEvery) {
				return
			}
		}
		slog.InfoContext(ctx, "hearing other nodes again")
		n.gap()
		n.deaf.Store(false)
	}
}

func (n *news) fault() error {
	if n.deaf.Load() {
		return errDeaf
	}
	return nil
}

func (n *news) add(channel Channel, l *Listener) (remove func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.listeners[l] = channel
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.listeners, l)
	}
}

func (n *news) gap() {
	n.answer(0)
	n.mu.Lock()
	defer n.mu.Unlock()
	for l := range n.listeners {
		if l.Gap != nil {
			l.Gap()
		}
	}
}

// send is one statement, so that the pieces stay together outside a transaction too.
func (n *news) send(on *statements, messages []byte) error {
	if len(messages) == 0 {
		return nil
	}
	var pieces []byte
	left := (len(messages) + pieceBytes - 1) / pieceBytes
	for piece := range slices.Chunk(messages, pieceBytes) {
		left--
		pieces = base64.StdEncoding.AppendEncode(fmt.Appendf(pieces, ",%s %d ", n.node, left), piece)
	}
	_, err := on.exec(`SELECT count(pg_notify(?, piece)) FROM unnest(string_to_array(?, ',')) piece`, n.channel, string(pieces[1:]))
	return err
}

func (n *news) hear(payload string) {
	node, rest, _ := strings.Cut(payload, " ")
	left, piece, _ := strings.Cut(rest, " ")
	var err error
	if n.pending, err = base64.StdEncoding.AppendDecode(n.pending, []byte(piece)); err == nil && left != "0" && left != "" {
		return
	}
	messages, own := n.pending, node == n.node
	if n.pending = nil; err != nil {
		return // No node sent this.
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(messages) > 1 {
		size, read := binary.Uvarint(messages[1:])
		if read <= 0 || size > uint64(len(messages)-1-read) {
			return
		}
		end := 1 + read + int(size)
		n.deliver(Channel(messages[0]), messages[1+read:end:end], own)
		messages = messages[end:]
	}
}

func (n *news) deliver(channel Channel, message []byte, own bool) {
	if channel == channelEcho && own {
		number, _ := strconv.ParseUint(string(message), 10, 64) // This node wrote it.
		n.answer(number)
	}
	for l, wanted := range n.listeners {
		if wanted == channel {
			l.Hear(message, own)
		}
	}
}

// answer replaces one that nobody waited for.
func (n *news) answer(number uint64) {
	select {
	case <-n.echoed:
	default:
	}
	n.echoed <- number
}

// echo sends a message and waits to hear it. All earlier ones have then come too.
func (n *news) echo() error {
	select {
	case <-n.echoed:
	default:
	}
	if err := n.fault(); err != nil {
		return err
	}
	n.asked++
	if err := n.send(n.pool, appendMessage(nil, channelEcho, strconv.AppendUint(nil, n.asked, 10))); err != nil {
		return err
	}
	for timeout := time.After(echoTimeout); ; {
		select {
		case number := <-n.echoed:
			if number == n.asked {
				return nil
			}
			if number == 0 {
				return errDeaf
			}
		case <-timeout:
			return errDeaf
		}
	}
}
