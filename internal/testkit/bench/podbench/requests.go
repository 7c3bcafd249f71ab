package podbench

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/baseline"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	warmupRequests = 100 // per connection
	// maxRequests is per connection. That many can be signed well within the minute for
	// which a token is valid.
	maxRequests = 6000
)

// A workload is one kind of request with a 1 KiB body.
type workload struct {
	name   rig.Workload
	label  string
	method string
	signed bool
	// url names the n-th request of a connection.
	url func(s *site, connection, n int) string
}

var (
	publicGet = workload{"get", "Public GET", http.MethodGet, false, func(s *site, _, _ int) string { return s.public }}
	create    = workload{"create", "Signed PUT, creating", http.MethodPut, true, func(s *site, connection, n int) string {
		return fmt.Sprintf("%snew/%d-%d.txt", s.private, connection, n)
	}}
	requestWorkloads = []workload{
		publicGet,
		{"signed-get", "GET with a fresh token", http.MethodGet, true, func(s *site, _, _ int) string { return s.private + document }},
		{"put", "Signed PUT, replacing", http.MethodPut, true, func(s *site, connection, _ int) string {
			return fmt.Sprintf("%s%d.txt", s.private, connection)
		}},
		create,
	}
)

// body differs from request to request, so that no write can be skipped.
func body(connection, n int) []byte {
	b := baseline.Body()
	copy(b, fmt.Sprintf("%d-%d ", connection, n))
	return b
}

// script builds count(connection) requests for each connection, numbered from first.
func (w workload) script(s *site, first int, count func(connection int) int) (*script, error) {
	want := baseline.Body()
	sc := &script{loop: !w.signed, check: func(status int, got []byte) error {
		if status/100 != 2 || w.method == http.MethodGet && !bytes.Equal(got, want) {
			return fmt.Errorf("wrong answer to %s: %d %.300q", w.method, status, got)
		}
		return nil
	}}
	return sc, rig.Parallel(connections, func(connection int) error {
		for n := range count(connection) {
			request, err := w.request(s, connection, first+n)
			if err != nil {
				return err
			}
			sc.requests[connection] = append(sc.requests[connection], request)
		}
		return nil
	})
}

func (w workload) request(s *site, connection, n int) ([]byte, error) {
	url := w.url(s, connection, n)
	text := fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: %s\r\n", w.method, strings.TrimPrefix(url, s.URL), strings.TrimPrefix(s.URL, "http://"))
	var content []byte
	if w.method == http.MethodPut {
		content = body(connection, n)
		text = fmt.Appendf(text, "Content-Type: text/plain\r\nContent-Length: %d\r\n", len(content))
	}
	if w.signed {
		token, err := s.owner(w.method, url, sum(content))
		if err != nil {
			return nil, err
		}
		text = fmt.Appendf(text, "Authorization: %s\r\n", token)
	}
	return append(append(text, "\r\n"...), content...), nil
}

// A trial is one workload on one site.
type trial struct {
	workload
	site *site
	next int     // the number of each connection's next request
	rate float64 // measured in the last round, to estimate how many tokens to sign
}

func (w workload) round(ctx context.Context, r *rig.Rig, s *site) rig.Round {
	t := &trial{workload: w, site: s}
	return func(length time.Duration) (rig.Result, error) { return t.measure(ctx, r, length) }
}

func (t *trial) prepare(count int) (*script, error) {
	t.next += count
	return t.script(t.site, t.next-count, func(int) int { return count })
}

func (t *trial) warmUp(ctx context.Context) error {
	sc, err := t.prepare(warmupRequests)
	if err != nil {
		return err
	}
	start := time.Now()
	done, err := sc.play(ctx, t.site.Server, t.site.warmup)
	if err != nil {
		return t.site.WrapError(fmt.Errorf("%s: %w", t.name, err))
	}
	t.rate = float64(done.total()) / time.Since(start).Seconds()
	return nil
}

func (t *trial) measure(ctx context.Context, r *rig.Rig, length time.Duration) (rig.Result, error) {
	if t.next == 0 {
		if err := t.warmUp(ctx); err != nil {
			return rig.Result{}, err
		}
	}
	first, count := t.next, 1
	if t.signed {
		count = min(int(1.5*t.rate*length.Seconds()/connections)+2, maxRequests)
	}
	sc, err := t.prepare(count)
	if err != nil {
		return rig.Result{}, err
	}
	var done progress
	result, err := r.Measure(ctx, t.site.Server, t.name, func() (_ int, err error) {
		done, err = sc.play(ctx, t.site.Server, length)
		return done.total(), err
	})
	if t.rate = result.Rate(); err != nil || t.method != http.MethodPut {
		return result, err
	}
	return result, t.readBack(ctx, t.site, first, done)
}

// readBack checks the last write of each connection.
func (w workload) readBack(ctx context.Context, s *site, first int, done progress) error {
	for connection, count := range done {
		last := first + count - 1
		url := w.url(s, connection, last)
		got, err := s.call(ctx, s.owner, call{method: http.MethodGet, url: url})
		if err != nil {
			return err
		}
		if !bytes.Equal(got, body(connection, last)) {
			return s.WrapError(fmt.Errorf("%s does not hold what was last written to it", url))
		}
	}
	return nil
}
