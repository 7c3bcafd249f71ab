package podfs

import (
	"context"
	"io"
	"sync"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Body is the content of a write. It is read at most once, only after access has
// been granted, and always to its end, so that a reader which checks a signed hash
// there can still stop the write. Its errors are returned as they are.
type Body interface {
	io.Reader
	// Size is negative if it is not known beforehand.
	Size() int64
	// MediaType may be empty. It is called only after access has been granted, so
	// an error in the request is not reported to someone who may not write.
	MediaType() (string, error)
}

// sizeLimit is the most that a body may hold, and the refusal for one that holds more.
type sizeLimit struct {
	bytes   int64
	refusal func() error
}

// orLower returns the stricter of two limits.
func (l sizeLimit) orLower(other sizeLimit) sizeLimit {
	if other.bytes < l.bytes {
		return other
	}
	return l
}

func (l sizeLimit) check(size int64) error {
	if size > l.bytes {
		return l.refusal()
	}
	return nil
}

// sizeLimitAt is the lowest of the limits, other than quotas, on a body for path.
func (p *Pods) sizeLimitAt(path resource.Path) sizeLimit {
	limit := sizeLimit{p.limits.Upload, func() error { return errUploadTooLarge(p.limits.Upload) }}
	switch {
	case isAccessDocument(path):
		return limit.orLower(sizeLimit{p.limits.AccessDocument, func() error {
			return fault.New(fault.TooLarge, "access-document-too-large", "An ACL or a profile can have at most %s. Move the rest to a document that it links to.",
				bytesize.Readable(p.limits.AccessDocument)).WithSetting("--max-access-document")
		}})
	case MustBeRDF(path):
		return limit.orLower(p.rdfSizeLimit("The body"))
	}
	return limit
}

func (p *Pods) rdfSizeLimit(what string) sizeLimit {
	return sizeLimit{p.limits.RDF, func() error { return p.rdf.tooLarge(what) }}
}

// receive reads a body to its end. It holds no lock and no transaction meanwhile.
// The result must be closed.
func (fs *FS) receive(ctx context.Context, body Body, limit sizeLimit, class tree.QuotaClass) (*bodies.Upload, error) {
	if err := limit.check(body.Size()); err != nil {
		return nil, err
	}
	r := &limitedBody{ctx: ctx, pods: fs.pods, body: body, limit: limit, pool: uploadPool{fs.pod, class == tree.InboxGuest}}
	defer func() { fs.pods.uploads.add(r.pool, -r.counted) }()
	return fs.pods.bodies.Receive(ctx, r, body.Size())
}

// limitedBody fails as soon as a body passes its limit, or as soon as a pod's
// unfinished uploads take too much of the disk.
type limitedBody struct {
	ctx   context.Context
	pods  *Pods
	body  Body
	limit sizeLimit
	pool  uploadPool
	// counted is the part of received that has been added to the pool.
	received, counted int64
}

func (b *limitedBody) Read(p []byte) (int, error) {
	n, err := b.body.Read(p)
	b.received += int64(n)
	if err := b.limit.check(b.received); err != nil {
		return 0, err
	}
	if b.received > InlineLimit {
		if err := b.count(); err != nil {
			return 0, err
		}
	}
	return n, err
}

// count always lets a lone upload through, since the quota itself bounds that one.
func (b *limitedBody) count() error {
	inProgress := b.pods.uploads.add(b.pool, b.received-b.counted)
	b.counted = b.received
	quota, setting := b.pods.limits.Quota, "--quota"
	if b.pool.guests {
		quota, setting = b.pods.limits.InboxQuota, "--inbox-quota"
	}
	share := inProgress / uploadsPerQuota
	if inProgress <= b.received || share <= quota {
		return nil
	}
	if !b.pool.guests {
		// The pod may have a larger quota of its own. If that cannot be read, the server's applies.
		if usage, err := b.pods.Usage(b.ctx, b.pool.pod); err == nil && share <= usage.Quota {
			return nil
		}
	}
	return fault.New(fault.NoSpace, "too-many-uploads", "The uploads under way to this pod are far more than it can hold. Send fewer at a time.").WithSetting(setting)
}

// uploadsPerQuota is how many times its quota a pod's unfinished uploads may take
// on disk. It is loose, because uploads that replace a file add less than their size.
const uploadsPerQuota = 4

// uploadPool is the uploads that are counted together. Guests of the inbox have
// their own, so that they cannot crowd the owner out.
type uploadPool struct {
	pod    Name
	guests bool
}

// uploadCounter counts the bytes of unfinished uploads.
type uploadCounter struct {
	mu    sync.Mutex
	bytes map[uploadPool]int64
}

func (u *uploadCounter) add(pool uploadPool, bytes int64) (total int64) {
	if bytes == 0 {
		return 0
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.bytes == nil {
		u.bytes = map[uploadPool]int64{}
	}
	if u.bytes[pool] += bytes; u.bytes[pool] == 0 {
		delete(u.bytes, pool)
	}
	return u.bytes[pool]
}
