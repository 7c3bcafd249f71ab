//go:build drill

package drill

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	rawProbe = "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
	// rawUnfinished is a request without its body. It gets 100 Continue once its handler
	// waits for the body.
	rawUnfinished = "POST /.pods HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n"
)

var capacityLimits = []limit{
	{name: "--max-sockets", lowered: "2000", flags: noRateLimit, refusal: "^503", try: fillWith(rawProbe)},
	{name: "--sockets-per-address", refusal: "^429", try: fillWith(rawProbe)},
	{name: "--max-requests", flags: noRateLimit, refusal: "^503", try: fillWith(rawUnfinished)},
	{name: "--requests-per-address", flags: []string{"--inbox-quota", "256MiB"}, refusal: "^429", try: func(x *limitTest) {
		x.signUp()
		x.checkCount(func(int) error {
			upload := x.dialRaw(x.Addr, rawUpload(1<<20))
			err := upload.answer()
			upload.send(padded("", 130<<10)) // An upload has its largest buffers by now.
			return err
		})
		x.wantOthersServed()
	}},
	{name: "--max-header", refusal: "^431", try: func(x *limitTest) {
		x.checkSize(func(n int) error { return x.dialRaw(x.Addr, rawHeaders(n)).answer() })
	}},
	{name: "Over twice this size, the answer is not a problem document", fixed: 64 << 10, refusal: "^431 431 Request Header", try: func(x *limitTest) {
		x.wantProblem(x.dialRaw(x.Addr, rawHeaders(x.limitValue)).answer(), http.StatusRequestHeaderFieldsTooLarge, "--max-header")
		x.wantRefused(x.dialRaw(x.Addr, rawHeaders(x.limitValue+1)).answer())
	}},
	{name: "16 connections at a time are read beyond 8 KiB of headers", try: func(x *limitTest) {
		// These would not fit in memory if the server read them all at once.
		unfinished := "GET /healthz HTTP/1.1\r\nHost: x\r\n" + numbered(10_000, "%04x:\n", "")
		for range 950 {
			x.dialRaw(x.Addr, unfinished)
		}
		x.wantAccepted(x.dialRaw(x.Addr, rawHeaders(8<<10)).answer())
		x.wantOthersServed()
		flood := x.held
		x.held = nil
		waiting := x.dialRaw(x.Addr, rawHeaders(8<<10+1))
		for _, release := range flood {
			release()
		}
		x.wantAccepted(waiting.answer())
	}},
	{name: "An HTTP/2 connection carries 100 requests at a time", fixed: 100, refusal: "RST_STREAM", try: func(x *limitTest) {
		file := filepath.Join(x.TempDir(), "tls.pem")
		config := &tls.Config{RootCAs: selfSigned(x.T, file), ServerName: "localhost", NextProtos: []string{"h2"}}
		x.restart("--url", "https://localhost", "--tls-cert", file, "--tls-key", file)
		conn := tls.Client(x.dialRaw(x.Addr, "").Conn, config)
		testkit.Must(io.WriteString(conn, http2.ClientPreface))
		frames := http2.NewFramer(conn, conn)
		x.wantAccepted(frames.WriteSettings())
		x.checkCount(func(i int) error { return openStream(frames, uint32(2*i+1)) })
		x.releaseAll()
		x.flags = nil
		x.restart()
	}},
	{name: "--header-timeout", lowered: "1s", refusal: "^closed", omitsFlag: true, try: func(x *limitTest) {
		x.checkTimeout(0, func() error { return x.dialRaw(x.Addr, "").awaitClose() })
		x.checkTimeout(0, func() error { return x.dialRaw(x.Addr, "GET / HTTP/1.1\r\nHo").awaitClose() })
	}},
	{name: "--idle-timeout", lowered: "1s", refusal: "^closed", omitsFlag: true, try: func(x *limitTest) {
		x.checkTimeout(0, func() error { return x.dialRaw(x.Addr, rawProbe).awaitClose() })
	}},
	{name: "--transfer-stall", lowered: "1s", refusal: "^408", try: func(x *limitTest) {
		x.signUp()
		for _, head := range []string{rawUnfinished, rawUpload(9)} {
			x.checkTimeout(0, func() error {
				stalled := x.dialRaw(x.Addr, head)
				x.wantAccepted(stalled.answer())
				return stalled.answer()
			})
		}
	}},
	{name: "--transfer-stall", lowered: "1s", refusal: "^closed", omitsFlag: true, try: func(x *limitTest) {
		x.checkTimeout(0, func() error {
			return x.dialRaw(x.Addr, "GET /healthz HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n").awaitClose()
		})
		// Even small responses fill the buffers when a client keeps sending requests and
		// never reads.
		nonReader, err := x.dialRaw(x.Addr, ""), error(nil)
		for err == nil {
			_, err = io.WriteString(nonReader.Conn, strings.Repeat("GET / HTTP/1.1\r\nHost: x\r\n\r\n", 1000))
		}
		x.wantRefused(closed(err))
	}},
	{name: "--writes-per-second", lowered: "1", refusal: "^429", try: func(x *limitTest) {
		x.checkRate(10*x.limitValue, 10*time.Second, func() error {
			if got := x.Do(x, request{Method: http.MethodDelete, URL: "/healthz"}); got.Status != http.StatusMethodNotAllowed {
				return responseError(got)
			}
			return nil
		})
		x.wantAccepted(responseError(x.get("/healthz", "*/*")))
	}},
	{name: "on up to 32 connections", fixed: 32, refusal: "^503.*32 connections", try: func(x *limitTest) {
		addr, _ := freeAddr()
		x.restart("--metrics-listen", addr)
		x.checkCount(func(int) error { return x.dialRaw(addr, "GET /debug/pprof/ HTTP/1.1\r\nHost: x\r\n\r\n").answer() })
	}},
	{name: "Up to 256 connections over a limit are kept for three seconds", fixed: 256, flags: []string{"--sockets-per-address", "8"}, refusal: "EOF|reset", try: func(x *limitTest) {
		// On a busy machine, the first connection may time out before the last is made.
		x.retry("all connections are made within three seconds", func() error {
			x.releaseAll()
			x.restart()
			defer x.releaseAll()
			began := time.Now()
			for range 8 + x.limitValue - 1 {
				x.dialRaw(x.Addr, "")
			}
			last := x.dialRaw(x.Addr, "")
			beyond := x.dialRaw(x.Addr, rawProbe).answer()
			last.send(rawProbe)
			told := last.answer()
			if took := time.Since(began); took >= 3*time.Second {
				return fmt.Errorf("it took %s", took)
			}
			x.wantProblem(told, http.StatusTooManyRequests, "--sockets-per-address")
			x.wantRefused(beyond)
			return nil
		})
	}},
	{name: "A JSON body for the server's own routes has at most 64 KiB", fixed: 64 << 10, refusal: "^413.*64 KiB", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			return responseError(x.asAlice(http.MethodPost, "/.account/api/profile/unfollow", "application/json", padded("{}", n)))
		})
	}},
}

func fillWith(text string) func(*limitTest) {
	return func(x *limitTest) { x.checkCount(func(int) error { return x.dialRaw(x.Addr, text).answer() }) }
}

// openStream is rawUnfinished over HTTP/2.
func openStream(frames *http2.Framer, id uint32) error {
	var block bytes.Buffer
	fields := hpack.NewEncoder(&block)
	for field := range slices.Chunk(strings.Fields(":method POST :scheme https :authority localhost :path /.pods expect 100-continue"), 2) {
		_ = fields.WriteField(hpack.HeaderField{Name: field[0], Value: field[1], Sensitive: true}) // Writing to a buffer never fails.
	}
	err := frames.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndHeaders: true})
	for err == nil {
		var frame http2.Frame
		if frame, err = frames.ReadFrame(); err == nil && frame.Header().StreamID == id {
			if frame.Header().Type == http2.FrameHeaders {
				return nil
			}
			err = errors.New(frame.Header().String())
		}
	}
	return err
}

// rawUpload begins a stranger's POST to alice's inbox.
func rawUpload(size int) string {
	return fmt.Sprintf("POST /alice/inbox/ HTTP/1.1\r\nHost: x\r\nContent-Type: text/plain\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", size)
}

func rawHeaders(size int) string {
	const head = "GET /healthz HTTP/1.1\r\nHost: x\r\nCookie: "
	return head + strings.Repeat("x", size-len(head)-4) + "\r\n\r\n"
}

// awaitClose reads until the server closes the connection.
func (c rawConn) awaitClose() error {
	_, err := io.Copy(io.Discard, c.Reader)
	return closed(err)
}

func closed(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return errors.New("still connected")
	}
	return errors.New("closed")
}
