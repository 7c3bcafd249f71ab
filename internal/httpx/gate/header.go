package gate

import (
	"crypto/tls"
	"net"
	"net/http"
	"time"
)

// Short header lines take about twenty times their length in memory, before any
// handler sees them. So beyond shortHeader bytes, only longHeaders connections of
// one address are read at a time. The others wait, for as long as their deadline allows.
const (
	shortHeader = 8 << 10
	longHeaders = 16
	headerPoll  = 50 * time.Millisecond
)

// header is the progress of a connection towards its next HTTP/1 request. Only
// the goroutine that serves the connection changes it.
type header struct {
	awaited, long bool
	read          int
	// multiplexed is HTTP/2, which counts each line's memory against the limit.
	multiplexed, negotiated bool
}

// ConnState is for the http.Server that serves a Listener.
func ConnState(accepted net.Conn, state http.ConnState) {
	c := connOf(accepted)
	if c == nil || c.header.multiplexed {
		return
	}
	h := &c.header
	if secured, ok := accepted.(*tls.Conn); ok && state == http.StateActive && !h.negotiated {
		h.negotiated, h.multiplexed = true, secured.ConnectionState().NegotiatedProtocol == "h2"
	}
	switch {
	case state == http.StateNew || state == http.StateIdle:
		h.awaited, h.read = true, 0
	case h.awaited:
		if h.long {
			c.longHeaders.Release(c.client)
		}
		h.awaited, h.long = false, false
	}
}

func (c *conn) Read(p []byte) (int, error) {
	h := &c.header
	if !h.awaited || h.long {
		return c.TCPConn.Read(p)
	}
	if h.read < shortHeader {
		n, err := c.TCPConn.Read(p[:min(len(p), shortHeader-h.read)])
		h.read += n
		return n, err
	}
	socket, err := c.SyscallConn()
	for err == nil && c.longHeaders.Acquire(c.client) != nil {
		time.Sleep(headerPoll)
		err = socket.Read(func(uintptr) bool { return true }) // It fails once closed, or past the deadline.
	}
	if err != nil {
		return 0, err
	}
	h.long = true
	return c.TCPConn.Read(p)
}

// HeaderSize is the length of a request's line and headers as HTTP/1.1 writes
// them, with one space after each colon.
func HeaderSize(r *http.Request) int {
	const framing = len("  HTTP/1.1\r\n" + "Host: \r\n" + "\r\n")
	size := framing + len(r.Method) + len(r.RequestURI) + len(r.Host)
	for name, values := range r.Header {
		for _, value := range values {
			size += len(name) + len(value) + len(": \r\n")
		}
	}
	return size
}
