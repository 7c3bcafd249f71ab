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

// retryEvery is how often a request is let through to a server that is away.
const retryEvery = time.Second

// outage refuses requests at once while the server does not answer. Waiting for
// it, they would fill the places that other requests need.
type outage struct {
	mu    sync.Mutex
	cause error
	next  time.Time
}

func (o *outage) admit() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.cause != nil && time.Now().Before(o.next) {
		return o.cause
	}
	o.next = time.Now().Add(retryEvery)
	return nil
}

func (o *outage) note(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, silent := errors.AsType[net.Error](err); !silent {
		err = nil
	}
	o.cause, o.next = err, time.Now().Add(retryEvery)
}

// ask sends a request, unless the server is known to be away.
func (b *bucket) ask(ctx context.Context, request func() error) error {
	if cause := b.outage.admit(); cause != nil {
		return fmt.Errorf("%w (%w)", b.explain(ctx, cause), resource.ErrNotTried)
	}
	err := request()
	if ctx.Err() == nil {
		b.outage.note(err)
	}
	return b.explain(ctx, err)
}

// advice is for the answers that a setting causes.
var advice = map[string]string{
	minio.NoSuchBucket:                 "create it, or correct --blobs",
	minio.InvalidAccessKeyID:           "correct AWS_ACCESS_KEY_ID",
	minio.SignatureDoesNotMatch:        "correct AWS_SECRET_ACCESS_KEY",
	minio.AccessDenied:                 "the key must be allowed to list, get, put and delete there",
	minio.AuthorizationHeaderMalformed: "correct the region",
	"XAdminUserNotFound":               "correct AWS_ACCESS_KEY_ID", // from versitygw
	"PermanentRedirect":                "correct the region",
}

// explain takes any fault for one that may pass: only the operator can mend it.
func (b *bucket) explain(ctx context.Context, err error) error {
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
	// Not wrapped, or a timeout or an early end would be taken for the client's.
	return fmt.Errorf("%w: %s: %s", fault.ErrUnavailable, b, err.Error())
}

// newTransport gives up on a connection on which nothing has moved for timeout.
// It speaks HTTP/1, where a connection is one request's.
func newTransport(timeout time.Duration) *http.Transport {
	dialer := &net.Dialer{Timeout: timeout}
	return &http.Transport{
		Proxy: http.ProxyFromEnvironment, DisableCompression: true, MaxIdleConnsPerHost: 64, IdleConnTimeout: timeout * 3 / 4,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return watched{conn, timeout}, nil
		},
	}
}

type watched struct {
	net.Conn
	timeout time.Duration
}

func (w watched) Read(p []byte) (int, error) {
	_ = w.SetDeadline(time.Now().Add(w.timeout)) // It fails only if the read does.
	return w.Conn.Read(p)
}

func (w watched) Write(p []byte) (int, error) {
	_ = w.SetDeadline(time.Now().Add(w.timeout)) // Also for the read that awaits the answer.
	return w.Conn.Write(p)
}
