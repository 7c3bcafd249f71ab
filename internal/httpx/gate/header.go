package gate

import (
	"crypto/tls"
	"net"
	"net/http"
	"time"
)

// A request with many short header lines takes about twenty times its length in memory before
// any handler sees it. So once a header passes shortHeader bytes, its connection needs one of
// the longHeaders slots of its address. Without one, it waits until its read deadline.
const (
	shortHeader = 8 << 10
	longHeaders = 16
	headerPoll  = 50 * time.Millisecond
)

// headerState tracks how much of its next HTTP/1 request header a connection has read. Only
// the goroutine that serves the connection changes it.
type headerState struct {
	// expected is set until the header is complete, and long while it holds a slot.
	expected, long bool
	read           int
	// http2 connections are exempt, because net/http counts each line's memory against the
	// header limit there. negotiated is set once the protocol is known.
	http2, negotiated bool
}

// ConnState must be the ConnState hook of the http.Server that serves a Listener.
func ConnState(accepted net.Conn, state http.ConnState) {
	c := connOf(accepted)
	if c == nil || c.header.http2 {
		return
	}
	h := &c.header
	if tlsConn, ok := accepted.(*tls.Conn); ok && state == http.StateActive && !h.negotiated {
		h.negotiated, h.http2 = true, tlsConn.ConnectionState().NegotiatedProtocol == "h2"
	}
	switch {
	case state == http.StateNew || state == http.StateIdle:
		h.expected, h.read = true, 0
	case h.expected:
		if h.long {
			c.longHeaders.Release(c.client)
		}
		h.expected, h.long = false, false
	}
}

func (c *conn) Read(p []byte) (int, error) {
	h := &c.header
	if !h.expected || h.long {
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
		err = socket.Read(func(uintptr) bool { return true }) // This reads nothing, but fails after Close or the deadline.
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
