package gate

import (
	"context"
	"crypto/tls"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"
)

// A connection over the limit is kept for refusedLifetime, so that it can be told why it is
// refused. If maxRefused such connections are already open, it is closed at once.
const (
	maxRefused      = 256
	refusedLifetime = 3 * time.Second
)

// Listener counts each connection against a Limiter until it is closed, even after it has
// become a WebSocket.
type Listener struct {
	*net.TCPListener
	limiter     *Limiter
	clientOf    func(netip.Addr) netip.Addr
	refused     chan struct{}
	longHeaders *Limiter
}

// Listen opens a TCP port. clientOf maps a peer to the address that its connections count
// against.
func Listen(address string, limiter *Limiter, clientOf func(peer netip.Addr) netip.Addr) (*Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	// There is no total limit, so that a few addresses cannot use up everyone else's slots.
	long := &Limiter{Max: math.MaxInt, PerAddress: min(limiter.PerAddress, longHeaders), ErrPerAddress: limiter.ErrPerAddress}
	return &Listener{listener.(*net.TCPListener), limiter, clientOf, make(chan struct{}, maxRefused), long}, nil
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		socket, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		peer, _ := socket.RemoteAddr().(*net.TCPAddr)
		client := l.clientOf(peer.AddrPort().Addr().Unmap())
		c := &conn{TCPConn: socket, client: client, longHeaders: l.longHeaders, refusal: l.limiter.Acquire(client)}
		if c.refusal == nil {
			c.release = func() { l.limiter.Release(client) }
			return c, nil
		}
		select {
		case l.refused <- struct{}{}:
			end := time.AfterFunc(refusedLifetime, func() { _ = socket.Close() })
			c.release = func() { end.Stop(); <-l.refused }
			return c, nil
		default:
			_ = socket.Close()
		}
	}
}

// conn embeds *net.TCPConn and not net.Conn, so that sendfile and writev still work.
type conn struct {
	*net.TCPConn
	refusal     error
	release     func()
	releaseOnce sync.Once

	client      netip.Addr
	longHeaders *Limiter
	header      headerState
}

// connOf returns nil for a connection that no Listener accepted.
func connOf(accepted net.Conn) *conn {
	if tlsConn, ok := accepted.(*tls.Conn); ok {
		accepted = tlsConn.NetConn()
	}
	c, _ := accepted.(*conn)
	return c
}

func (c *conn) Close() error {
	c.releaseOnce.Do(c.release)
	return c.TCPConn.Close()
}

type refusalKey struct{}

// ConnContext must be the ConnContext hook of the http.Server that serves a Listener.
func ConnContext(ctx context.Context, accepted net.Conn) context.Context {
	if c := connOf(accepted); c != nil && c.refusal != nil {
		return context.WithValue(ctx, refusalKey{}, c.refusal)
	}
	return ctx
}

// Refusal returns the Limiter's error if a request's connection is over the limit, and
// otherwise nil.
func Refusal(ctx context.Context) error {
	refusal, _ := ctx.Value(refusalKey{}).(error)
	return refusal
}
