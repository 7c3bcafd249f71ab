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

// A client counts as stalled unless it sends readStep bytes of a body, or receives writeStep
// bytes of a response, within the stall timeout. A handler may set other deadlines.
const (
	readStep  = 128 << 10
	writeStep = 256 << 10
)

// Exchange is the http.ResponseWriter of one request. It keeps deadlines on the connection, so
// that a client that stalls is dropped whichever handler answers it.
type Exchange struct {
	http.ResponseWriter
	stallTimeout time.Duration
	status       int
	limiter      *Limiter // nil unless the request holds a slot of it
	client       netip.Addr
}

// Begin returns the writer and the request to pass to the handler. The caller must call End
// afterwards.
func Begin(w http.ResponseWriter, r *http.Request, stallTimeout time.Duration) (*Exchange, *http.Request) {
	x := &Exchange{ResponseWriter: w, stallTimeout: stallTimeout}
	if r.ContentLength == 0 {
		return x, r
	}
	// This also bounds net/http's wait for a body that the handler leaves unread.
	x.extendReadDeadline()
	// net/http inspects the type of the original request's body, so only a copy gets the
	// wrapper.
	wrapped := *r
	wrapped.Body = &body{ReadCloser: r.Body, exchange: x}
	return x, &wrapped
}

// Acquire counts the request against limiter until it ends or becomes a WebSocket.
func (x *Exchange) Acquire(limiter *Limiter, client netip.Addr) error {
	err := limiter.Acquire(client)
	if err == nil {
		x.limiter, x.client = limiter, client
	}
	return err
}

// End releases what Acquire took, and returns the status that was sent.
func (x *Exchange) End() int {
	x.release()
	if x.status == 0 {
		x.beforeWrite()
	}
	return x.status
}

func (x *Exchange) release() {
	if x.limiter != nil {
		x.limiter.Release(x.client)
		x.limiter = nil
	}
}

func (x *Exchange) extendReadDeadline() {
	_ = http.NewResponseController(x.ResponseWriter).SetReadDeadline(time.Now().Add(x.stallTimeout)) // Fails only if closed.
}

func (x *Exchange) beforeWrite() {
	if x.status == 0 {
		x.status = http.StatusOK
	}
	_ = http.NewResponseController(x.ResponseWriter).SetWriteDeadline(time.Now().Add(x.stallTimeout)) // Fails only if closed.
}

// Unwrap is for http.ResponseController.
func (x *Exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

// WriteHeader implements http.ResponseWriter.
func (x *Exchange) WriteHeader(status int) {
	x.status = status
	x.beforeWrite()
	x.ResponseWriter.WriteHeader(status)
}

// Write implements http.ResponseWriter.
func (x *Exchange) Write(data []byte) (written int, err error) {
	for {
		x.beforeWrite()
		n, err := x.ResponseWriter.Write(data[written:min(written+writeStep, len(data))])
		if written += n; err != nil || written == len(data) {
			return written, err
		}
	}
}

// ReadFrom copies in steps without losing sendfile. The net package unwraps only one
// io.LimitedReader to find the file, so two must not be nested.
func (x *Exchange) ReadFrom(r io.Reader) (written int64, err error) {
	rest, limited := r.(*io.LimitedReader)
	if !limited {
		rest = &io.LimitedReader{R: r, N: math.MaxInt64}
	}
	for rest.N > 0 && err == nil {
		var n int64
		x.beforeWrite()
		n, err = io.CopyN(x.ResponseWriter, rest.R, min(rest.N, writeStep))
		written, rest.N = written+n, rest.N-n
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return written, err
}

// Hijack implements http.Hijacker. It releases the request's slot, because WebSockets have
// limits of their own.
func (x *Exchange) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	socket, buffers, err := http.NewResponseController(x.ResponseWriter).Hijack()
	if err == nil {
		x.status = http.StatusSwitchingProtocols
		x.release()
	}
	return socket, buffers, err
}

// body extends the read deadline after every readStep bytes.
type body struct {
	io.ReadCloser
	exchange      *Exchange
	sinceDeadline int
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if b.sinceDeadline += n; b.sinceDeadline >= readStep && err == nil {
		b.sinceDeadline = 0
		b.exchange.extendReadDeadline()
	}
	return n, err
}
