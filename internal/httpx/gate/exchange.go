package gate

import (
	"bufio"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// A client must send readStep of a body, and take writeStep of a response,
// within the time allowed for a stall. A handler may set other deadlines.
const (
	readStep  = 128 << 10
	writeStep = 256 << 10
)

// Exchange is the http.ResponseWriter of one request. It gives up on a client
// that stalls, whichever handler answers.
type Exchange struct {
	http.ResponseWriter
	stall  time.Duration
	status int
	places *Limiter // nil unless it holds one
	client netip.Addr
}

// Begin returns the writer and the request to hand on. End must follow.
func Begin(w http.ResponseWriter, r *http.Request, stall time.Duration) (*Exchange, *http.Request) {
	x := &Exchange{ResponseWriter: w, stall: stall}
	if r.ContentLength == 0 {
		return x, r
	}
	// This also bounds net/http's wait for a body that the handler leaves unread.
	x.allowRead()
	// net/http looks at the type of its own request's body, so that one stays.
	paced := *r
	paced.Body = &body{ReadCloser: r.Body, exchange: x}
	return x, &paced
}

// Acquire holds one of places until the request ends or becomes a WebSocket.
func (x *Exchange) Acquire(places *Limiter, client netip.Addr) error {
	err := places.Acquire(client)
	if err == nil {
		x.places, x.client = places, client
	}
	return err
}

// End returns the status that was sent.
func (x *Exchange) End() int {
	x.give()
	if x.status == 0 {
		x.willWrite()
	}
	return x.status
}

func (x *Exchange) give() {
	if x.places != nil {
		x.places.Release(x.client)
		x.places = nil
	}
}

func (x *Exchange) allowRead() {
	_ = http.NewResponseController(x.ResponseWriter).SetReadDeadline(time.Now().Add(x.stall)) // Fails only if closed.
}

func (x *Exchange) willWrite() {
	if x.status == 0 {
		x.status = http.StatusOK
	}
	_ = http.NewResponseController(x.ResponseWriter).SetWriteDeadline(time.Now().Add(x.stall)) // Fails only if closed.
}

// Unwrap is for http.ResponseController.
func (x *Exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

// WriteHeader implements http.ResponseWriter.
func (x *Exchange) WriteHeader(status int) {
	x.status = status
	x.willWrite()
	x.ResponseWriter.WriteHeader(status)
}

// Write implements http.ResponseWriter.
func (x *Exchange) Write(data []byte) (written int, err error) {
	for {
		x.willWrite()
		n, err := x.ResponseWriter.Write(data[written:min(written+writeStep, len(data))])
		if written += n; err != nil || written == len(data) {
			return written, err
		}
	}
}

// ReadFrom keeps sendfile, which sees through one io.LimitedReader and no more.
func (x *Exchange) ReadFrom(r io.Reader) (written int64, err error) {
	rest, limited := r.(*io.LimitedReader)
	if !limited {
		rest = &io.LimitedReader{R: r, N: math.MaxInt64}
	}
	for rest.N > 0 && err == nil {
		var n int64
		x.willWrite()
		n, err = io.CopyN(x.ResponseWriter, rest.R, min(rest.N, writeStep))
		written, rest.N = written+n, rest.N-n
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return written, err
}

// Hijack implements http.Hijacker. A WebSocket has limits of its own.
func (x *Exchange) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	socket, buffers, err := http.NewResponseController(x.ResponseWriter).Hijack()
	if err == nil {
		x.status = http.StatusSwitchingProtocols
		x.give()
	}
	return socket, buffers, err
}

type body struct {
	io.ReadCloser
	exchange *Exchange
	step     int
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if b.step += n; b.step >= readStep && err == nil {
		b.step = 0
		b.exchange.allowRead()
	}
	return n, err
}
