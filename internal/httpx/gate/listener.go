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

// A connection that finds no place is kept briefly, so that it can be told why.
// Beyond maxUnwelcome of those, it is closed at once.
const (
	maxUnwelcome  = 256
	unwelcomeLife = 3 * time.Second
)

// Listener gives each connection a place until it is closed, also after it has
// become a WebSocket.
type Listener struct {
	*net.TCPListener
	places      *Limiter
	clientOf    func(netip.Addr) netip.Addr
	unwelcome   chan struct{}
	longHeaders *Limiter
}

// Listen opens a TCP port. clientOf says whose share a peer's connection is in.
func Listen(address string, places *Limiter, clientOf func(peer netip.Addr) netip.Addr) (*Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	// With no limit on all together, a few addresses cannot hold up the others.
	long := &Limiter{Max: math.MaxInt, PerAddress: min(places.PerAddress, longHeaders), ErrPerAddress: places.ErrPerAddress}
	return &Listener{listener.(*net.TCPListener), places, clientOf, make(chan struct{}, maxUnwelcome), long}, nil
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
		c := &conn{TCPConn: socket, client: client, longHeaders: l.longHeaders, refusal: l.places.Acquire(client)}
		if c.refusal == nil {
			c.leave = func() { l.places.Release(client) }
			return c, nil
		}
		select {
		case l.unwelcome <- struct{}{}:
			end := time.AfterFunc(unwelcomeLife, func() { _ = socket.Close() })
			c.leave = func() { end.Stop(); <-l.unwelcome }
			return c, nil
		default:
			_ = socket.Close()
		}
	}
}

// conn embeds the concrete type, which keeps sendfile and writev.
type conn struct {
	*net.TCPConn
	refusal error
	leave   func()
	left    sync.Once

	client      netip.Addr
	longHeaders *Limiter
	header      header
}

// connOf is nil for a connection that no Listener accepted.
func connOf(accepted net.Conn) *conn {
	if secured, ok := accepted.(*tls.Conn); ok {
		accepted = secured.NetConn()
	}
	c, _ := accepted.(*conn)
	return c
}

func (c *conn) Close() error {
	c.left.Do(c.leave)
	return c.TCPConn.Close()
}

type refusalKey struct{}

// ConnContext is for the http.Server that serves a Listener.
func ConnContext(ctx context.Context, accepted net.Conn) context.Context {
	if c := connOf(accepted); c != nil && c.refusal != nil {
		return context.WithValue(ctx, refusalKey{}, c.refusal)
	}
	return ctx
}

// Refusal returns why a request's connection has no place, or nil if it has one.
func Refusal(ctx context.Context) error {
	refusal, _ := ctx.Value(refusalKey{}).(error)
	return refusal
}
