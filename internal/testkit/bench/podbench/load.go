package podbench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http/httputil"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	connections = 32
	ioTimeout   = time.Minute
)

// A script holds the requests of each connection, encoded in advance. The load generator
// shares the machine with the server, so it must use little CPU while timing.
type script struct {
	requests [connections][][]byte
	loop     bool // start again at the end; only for requests without a token
	check    func(status int, body []byte) error
}

// progress is how many requests each connection has had answered.
type progress [connections]int

func (p progress) total() (n int) {
	for _, done := range p {
		n += done
	}
	return n
}

// play sends a script, one request at a time on each connection. Without a time limit it
// sends everything. With one, it also ends as soon as any connection runs out of requests,
// so that all connections are busy for the whole measurement.
func (sc *script) play(ctx context.Context, server *rig.Server, limit time.Duration) (progress, error) {
	var done progress
	var over atomic.Bool
	if limit > 0 {
		defer time.AfterFunc(limit, func() { over.Store(true) }).Stop()
	}
	group, ctx := errgroup.WithContext(ctx)
	for i, requests := range sc.requests {
		group.Go(func() error {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", strings.TrimPrefix(server.Node(i), "http://"))
			if err != nil {
				return err
			}
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			c := client{conn: conn, reader: bufio.NewReader(conn)}
			n := 0
			for ; (sc.loop || n < len(requests)) && (n == 0 || !over.Load()); n++ {
				if err := c.exchange(requests[n%len(requests)], sc.check); err != nil {
					return err
				}
			}
			done[i] = n
			over.Store(limit > 0)
			return nil
		})
	}
	err := group.Wait()
	return done, err
}

// client speaks just enough HTTP/1.1 to read responses on a keep-alive connection.
type client struct {
	conn   net.Conn
	reader *bufio.Reader
	body   bytes.Buffer
}

func (c *client) exchange(request []byte, check func(status int, body []byte) error) error {
	if err := c.conn.SetDeadline(time.Now().Add(ioTimeout)); err != nil {
		return err
	}
	if _, err := c.conn.Write(request); err != nil {
		return err
	}
	line, err := c.reader.ReadSlice('\n')
	if err != nil {
		return err
	}
	_, rest, _ := bytes.Cut(line, []byte(" "))
	status, err := strconv.Atoi(string(rest[:min(3, len(rest))]))
	if err != nil {
		return fmt.Errorf("bad status line %q", line)
	}
	if err := c.readBody(); err != nil {
		return err
	}
	return check(status, c.body.Bytes())
}

func (c *client) readBody() error {
	length, chunked, err := c.readHeaders()
	if err != nil {
		return err
	}
	c.body.Reset()
	if !chunked {
		_, err = io.CopyN(&c.body, c.reader, length)
		return err
	}
	if _, err := c.body.ReadFrom(httputil.NewChunkedReader(c.reader)); err != nil {
		return err
	}
	_, _, err = c.readHeaders() // the trailer
	return err
}

func (c *client) readHeaders() (length int64, chunked bool, err error) {
	for {
		line, err := c.reader.ReadSlice('\n')
		name, value, isHeader := bytes.Cut(line, []byte(":"))
		switch {
		case err != nil || !isHeader:
			return length, chunked, err
		case bytes.EqualFold(name, []byte("Content-Length")):
			if length, err = strconv.ParseInt(string(bytes.TrimSpace(value)), 10, 64); err != nil {
				return 0, false, errors.New("bad Content-Length")
			}
		case bytes.EqualFold(name, []byte("Transfer-Encoding")):
			chunked = true
		}
	}
}
