package blob

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// retryEvery is how often one request is let through to a server that has stopped answering.
const retryEvery = time.Second

// circuitBreaker fails requests at once while the server does not answer. If they all waited
// for their timeouts, they would use up the request slots that other clients need.
type circuitBreaker struct {
	mu    sync.Mutex
	cause error
	next  time.Time
}

// allow returns the last network error if the request should not be sent.
func (c *circuitBreaker) allow() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cause != nil && time.Now().Before(c.next) {
		return c.cause
	}
	c.next = time.Now().Add(retryEvery)
	return nil
}

// record opens the breaker after a network error, and closes it after any other result.
func (c *circuitBreaker) record(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, network := errors.AsType[net.Error](err); !network {
		err = nil
	}
	c.cause, c.next = err, time.Now().Add(retryEvery)
}

// do sends a request, unless the circuit breaker is open.
func (b *bucket) do(ctx context.Context, request func() error) error {
	if cause := b.breaker.allow(); cause != nil {
		return fmt.Errorf("%w (%w)", b.translateError(ctx, cause), resource.ErrNotTried)
	}
	err := request()
	if ctx.Err() == nil {
		b.breaker.record(err)
	}
	return b.translateError(ctx, err)
}

// advice says how to fix the S3 errors that a wrong setting causes.
var advice = map[string]string{
	minio.NoSuchBucket:                 "create it, or correct --blobs",
	minio.InvalidAccessKeyID:           "correct AWS_ACCESS_KEY_ID",
	minio.SignatureDoesNotMatch:        "correct AWS_SECRET_ACCESS_KEY",
	minio.AccessDenied:                 "the key must be allowed to list, get, put and delete there",
	minio.AuthorizationHeaderMalformed: "correct the region",
	"XAdminUserNotFound":               "correct AWS_ACCESS_KEY_ID", // from versitygw
	"PermanentRedirect":                "correct the region",
}

// translateError reports every S3 failure but a missing key as fault.ErrUnavailable, because
// the client's request was not at fault and may succeed once the operator has fixed the cause.
func (b *bucket) translateError(ctx context.Context, err error) error {
	answer := minio.ToErrorResponse(err)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case answer.Code == minio.NoSuchKey:
		return fs.ErrNotExist
	case advice[answer.Code] != "":
		return fmt.Errorf("%w: %s: %s (%s); %s", fault.ErrUnavailable, b, answer.Code, err.Error(), advice[answer.Code])
	}
	// err is not wrapped, or callers would mistake S3's timeout or early EOF for their own
	// client's.
	return fmt.Errorf("%w: %s: %s", fault.ErrUnavailable, b, err.Error())
}

// newTransport returns a transport that gives up on a connection after timeout without
// traffic. It uses HTTP/1, where a connection carries one request at a time.
func newTransport(timeout time.Duration) *http.Transport {
	dialer := &net.Dialer{Timeout: timeout}
	return &http.Transport{
		Proxy: http.ProxyFromEnvironment, DisableCompression: true, MaxIdleConnsPerHost: 64, IdleConnTimeout: timeout * 3 / 4,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return idleTimeoutConn{conn, timeout}, nil
		},
	}
}

// idleTimeoutConn extends its deadline at every read and write.
type idleTimeoutConn struct {
	net.Conn
	timeout time.Duration
}

func (w idleTimeoutConn) Read(p []byte) (int, error) {
	_ = w.SetDeadline(time.Now().Add(w.timeout)) // It fails only if the read does.
	return w.Conn.Read(p)
}

func (w idleTimeoutConn) Write(p []byte) (int, error) {
	_ = w.SetDeadline(time.Now().Add(w.timeout)) // This also extends the pending read for the response.
	return w.Conn.Write(p)
}
