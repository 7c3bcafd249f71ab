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
	// chunkBytes, in base64 and with a header, fits PostgreSQL's limit of 8,000 bytes for a
	// notification.
	chunkBytes  = 5880
	echoTimeout = 10 * time.Second
	redialEvery = 250 * time.Millisecond
)

var errNotListening = fmt.Errorf("%w: this node does not hear the others", fault.ErrUnavailable)

// notifier carries messages between nodes by LISTEN and NOTIFY. A transaction's messages are
// cut into chunks of the form "<node> <chunks to follow> <base64>", which PostgreSQL delivers
// together and in order.
type notifier struct {
	cluster       *cluster
	pool          *statements
	channel, node string
	stop          func()

	disconnected atomic.Bool
	pending      []byte // the chunks received so far

	mu        sync.Mutex // held while a listener runs
	listeners map[*Listener]Channel

	echoes   Fresh[struct{}]
	lastEcho uint64      // the number of the last echo sent; echoes serializes access
	echoed   chan uint64 // the number of the last echo received, or zero after a gap
}

func newNotifier(c *cluster) *notifier {
	n := &notifier{
		cluster: c, pool: newStatements(c.reads), channel: fmt.Sprint("nostrpod_", c.namespace), node: rand.Text(),
		listeners: map[*Listener]Channel{}, echoed: make(chan uint64, 1),
	}
	n.echoes.Query = func() (struct{}, error) { return struct{}{}, n.echo() }
	return n
}

// start connects and starts the goroutine that receives messages. Unless it fails,
// stop must follow.
func (n *notifier) start(ctx context.Context) error {
	conn, err := n.dial(ctx)
	if err != nil {
		return err
	}
	runCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { n.run(runCtx, conn) })
	n.stop = func() { cancel(); running.Wait() }
	// A transaction pooler accepts LISTEN but delivers nothing, so check that a message comes
	// back.
	if _, err := n.echoes.Get(); err != nil {
		n.stop()
		return fmt.Errorf("%w; behind a transaction pooler, name PostgreSQL itself in --database-direct", err)
	}
	return nil
}

func (n *notifier) dial(ctx context.Context) (*postgres.DedicatedConn, error) {
	n.pending = nil
	conn, err := n.cluster.direct.Dial(ctx, n.receive)
	if err != nil {
		return nil, err
	}
	if err := conn.Listen(ctx, n.channel); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// run receives messages until ctx ends, and reconnects whenever the connection is lost.
func (n *notifier) run(ctx context.Context, conn *postgres.DedicatedConn) {
	for {
		err := conn.Wait(ctx)
		n.disconnected.Store(true)
		if conn.Close(); ctx.Err() != nil {
			return
		}
		slog.WarnContext(ctx, "lost the connection that hears other nodes", "error", err)
		n.reportGap()
		for conn = nil; conn == nil; conn, _ = n.dial(ctx) {
			if !sleep(ctx, redialEvery) {
				return
			}
		}
		slog.InfoContext(ctx, "hearing other nodes again")
		n.reportGap()
		n.disconnected.Store(false)
	}
}

func (n *notifier) listenErr() error {
	if n.disconnected.Load() {
		return errNotListening
	}
	return nil
}

func (n *notifier) add(channel Channel, l *Listener) (remove func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.listeners[l] = channel
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.listeners, l)
	}
}

func (n *notifier) reportGap() {
	n.signalEcho(0)
	n.mu.Lock()
	defer n.mu.Unlock()
	for l := range n.listeners {
		if l.Gap != nil {
			l.Gap()
		}
	}
}

// send uses a single statement, so that the chunks stay together even outside a transaction.
func (n *notifier) send(on *statements, messages []byte) error {
	if len(messages) == 0 {
		return nil
	}
	var chunks []byte
	left := (len(messages) + chunkBytes - 1) / chunkBytes
	for chunk := range slices.Chunk(messages, chunkBytes) {
		left--
		chunks = base64.StdEncoding.AppendEncode(fmt.Appendf(chunks, ",%s %d ", n.node, left), chunk)
	}
	_, err := on.exec(`SELECT count(pg_notify(?, piece)) FROM unnest(string_to_array(?, ',')) piece`, n.channel, string(chunks[1:]))
	return err
}

// receive collects chunks, and delivers their messages once the last one has arrived.
func (n *notifier) receive(payload string) {
	node, rest, _ := strings.Cut(payload, " ")
	left, chunk, _ := strings.Cut(rest, " ")
	var err error
	if n.pending, err = base64.StdEncoding.AppendDecode(n.pending, []byte(chunk)); err == nil && left != "0" && left != "" {
		return
	}
	messages, own := n.pending, node == n.node
	if n.pending = nil; err != nil {
		return // Something other than a node sent this.
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(messages) > 1 {
		size, read := binary.Uvarint(messages[1:])
		if read <= 0 || size > uint64(len(messages)-1-read) {
			return
		}
		next := 1 + read + int(size)
		n.deliver(Channel(messages[0]), messages[1+read:next:next], own)
		messages = messages[next:]
	}
}

func (n *notifier) deliver(channel Channel, message []byte, own bool) {
	if channel == channelEcho && own {
		number, _ := strconv.ParseUint(string(message), 10, 64) // This node wrote it.
		n.signalEcho(number)
	}
	for l, wanted := range n.listeners {
		if wanted == channel {
			l.OnMessage(message, own)
		}
	}
}

// signalEcho passes an echo's number to echo, replacing any that nobody has read.
func (n *notifier) signalEcho(number uint64) {
	select {
	case <-n.echoed:
	default:
	}
	n.echoed <- number
}

// echo sends a message to this node and waits for it. Messages arrive in order, so all earlier
// ones have then been delivered.
func (n *notifier) echo() error {
	select {
	case <-n.echoed:
	default:
	}
	if err := n.listenErr(); err != nil {
		return err
	}
	n.lastEcho++
	if err := n.send(n.pool, appendMessage(nil, channelEcho, strconv.AppendUint(nil, n.lastEcho, 10))); err != nil {
		return err
	}
	for timeout := time.After(echoTimeout); ; {
		select {
		case number := <-n.echoed:
			if number == n.lastEcho {
				return nil
			}
			if number == 0 {
				return errNotListening
			}
		case <-timeout:
			return errNotListening
		}
	}
}
