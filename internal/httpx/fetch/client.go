// Package fetch is the one HTTP client for URLs that come from untrusted input. It refuses
// private addresses, and limits each fetch's size and duration.
package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/gate"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

// Defaults for Options.
const (
	DefaultMaxBytes    = 256 << 10
	DefaultTimeout     = 5 * time.Second
	DefaultMaxInFlight = 256
)

// UserAgent is sent with every fetch.
const UserAgent = "nostrpod"

const (
	maxRedirects = 5
	// maxErrorBytes is how many bytes of an error's text are kept.
	maxErrorBytes = 300
)

// ErrNotFound is returned for a 404 or 410 answer.
var ErrNotFound = errors.New("not found")

// ErrBusy means that the fetch was not tried, because there are too many.
var ErrBusy = errors.New("this server is fetching too much; try again shortly")

// Options configure a Client. The zero value is safe on the open internet.
type Options struct {
	// Loopback also allows this machine, over http too, for development.
	Loopback bool
	MaxBytes int64
	// Timeout covers a whole fetch, redirects and body included.
	Timeout time.Duration
	// PerCaller limits the fetches that one client address can cause.
	PerCaller *ratelimit.Limiter[netip.Addr]
	// MaxInFlight limits the fetches in progress. PerAddress is how many of them one client address may
	// cause; zero means no separate limit.
	MaxInFlight, PerAddress int
}

type callerKey struct{}

// OnBehalfOf makes fetches with the returned context count against caller.
func OnBehalfOf(ctx context.Context, caller netip.Addr) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}

// Client fetches documents over https from public addresses.
type Client struct {
	options  Options
	http     *http.Client
	inFlight *gate.Limiter
}

// Document is the body of a 200 answer.
type Document struct {
	// URL is where the body was found, after redirects. It has no fragment.
	URL         string
	ContentType string
	Body        []byte
}

// New returns a Client. It never uses a proxy, because the guard must see the address that is
// really dialled.
func New(options Options) *Client {
	if options.MaxBytes == 0 {
		options.MaxBytes = DefaultMaxBytes
	}
	if options.Timeout == 0 {
		options.Timeout = DefaultTimeout
	}
	dialer := &net.Dialer{Timeout: options.Timeout, Control: guard{options.Loopback}.control}
	inFlight := &gate.Limiter{
		Max: cmp.Or(options.MaxInFlight, DefaultMaxInFlight), ErrFull: fault.FromSetting("--max-fetches", ErrBusy),
		PerAddress: options.PerAddress, ErrPerAddress: fault.FromSetting("--fetches-per-address", ErrBusy),
	}
	return &Client{options: options, inFlight: inFlight, http: &http.Client{
		CheckRedirect: checkRedirect,
		Transport: &http.Transport{
			DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
				return dialer.DialContext(ctx, network, pinLocalhost(address))
			},
			ForceAttemptHTTP2:      true,
			TLSHandshakeTimeout:    options.Timeout,
			MaxIdleConns:           64,
			IdleConnTimeout:        time.Minute,
			MaxResponseHeaderBytes: 64 << 10,
		},
	}}
}

// Get fetches the document at rawURL. Its errors are safe to show to any client.
func (c *Client) Get(ctx context.Context, rawURL, accept string) (Document, error) {
	if err := c.checkRate(ctx); err != nil {
		return Document{}, err
	}
	caller, _ := ctx.Value(callerKey{}).(netip.Addr)
	if err := c.inFlight.Acquire(caller); err != nil {
		return Document{}, err
	}
	defer c.inFlight.Release(caller)
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	doc, err := c.get(ctx, rawURL, accept)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fault.FromSetting("--fetch-timeout", fmt.Errorf("no whole answer within %s", c.options.Timeout))
	}
	if err != nil {
		return Document{}, fmt.Errorf("fetch %s: %w", rawURL, err)
	}
	return doc, nil
}

func (c *Client) checkRate(ctx context.Context) error {
	if caller, ok := ctx.Value(callerKey{}).(netip.Addr); ok && !c.options.PerCaller.Allow(caller) {
		return fault.FromSetting("--fetches-per-minute", ErrBusy)
	}
	return nil
}

// ForSocket returns a guarded transport with which to open one ws or wss URL. The caller must
// follow no redirects, and must limit how long the socket stays open.
func (c *Client) ForSocket(ctx context.Context, rawURL string) (http.RoundTripper, error) {
	u, err := url.Parse(rawURL)
	if err == nil {
		u.Scheme = map[string]string{"ws": "http", "wss": "https"}[u.Scheme]
	}
	if err != nil || (guard{c.options.Loopback}).checkURL(u) != nil {
		return nil, errors.New("only wss URLs are opened")
	}
	return c.http.Transport, c.checkRate(ctx)
}

func (c *Client) get(ctx context.Context, rawURL, accept string) (Document, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, rawURL, nil)
	if err != nil {
		return Document{}, errors.New("not a URL")
	}
	if err := (guard{c.options.Loopback}).checkURL(request.URL); err != nil {
		return Document{}, err
	}
	request.Header.Set("Accept", accept)
	request.Header.Set("User-Agent", UserAgent)
	response, err := c.http.Do(request)
	if err != nil {
		return Document{}, sanitizeError(err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusNotFound, http.StatusGone:
		return Document{}, ErrNotFound
	default:
		return Document{}, fmt.Errorf("the host answered with status %d", response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, c.options.MaxBytes+1))
	if err != nil {
		return Document{}, sanitizeError(err)
	}
	if int64(len(body)) > c.options.MaxBytes {
		return Document{}, fault.FromSetting("--max-fetch", fmt.Errorf("the document is over %s", bytesize.Readable(c.options.MaxBytes)))
	}
	found, _, _ := strings.Cut(response.Request.URL.String(), "#")
	return Document{found, response.Header.Get("Content-Type"), body}, nil
}

func checkRedirect(next *http.Request, earlier []*http.Request) error {
	if len(earlier) > maxRedirects {
		return fmt.Errorf("more than %d redirects", maxRedirects)
	}
	if next.URL.User != nil {
		return errors.New("it redirects to a URL that holds a user name")
	}
	if origin.Of(next.URL) != origin.Of(earlier[0].URL) {
		return errors.New("it redirects to another origin")
	}
	return nil
}

// sanitizeError removes from an error whatever would help to map the operator's network: the
// addresses of the resolver and the sockets, and whether a name is unknown or private.
func sanitizeError(err error) error {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return errNotPublic
	}
	if socket, ok := errors.AsType[*net.OpError](err); ok {
		return socket.Err
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	// net/http quotes the host's answer in full, and failures are cached, so long ones are
	// cut.
	if text := err.Error(); len(text) > maxErrorBytes {
		return errors.New(strings.ToValidUTF8(text[:maxErrorBytes], "") + "…")
	}
	return err
}
