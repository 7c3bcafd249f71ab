package blob

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// maxTries limits how often a request is sent, and how often a download is resumed at the same
// offset.
const maxTries = 3

// bucket is the backend on S3.
type bucket struct {
	s3Settings
	client  *minio.Core
	breaker circuitBreaker
}

func openBucket(at Location) (*bucket, error) {
	settings, err := at.parseS3()
	if err != nil {
		return nil, err
	}
	keys, err := settings.credentials()
	if err != nil {
		return nil, err
	}
	client, err := minio.NewCore(settings.endpoint.Host, &minio.Options{
		Creds: keys, Secure: settings.endpoint.Scheme == "https", Region: settings.region, BucketLookup: settings.lookup,
		Transport: newTransport(settings.timeout), MaxRetries: maxTries,
	})
	return &bucket{s3Settings: settings, client: client}, err
}

func (s s3Settings) credentials() (*credentials.Credentials, error) {
	if s.role {
		return credentials.NewIAM(""), nil
	}
	// The chain drops its providers' errors, which can quote a line of the file.
	keys := credentials.NewChainCredentials([]credentials.Provider{new(credentials.EnvAWS), new(credentials.FileAWSCredentials)})
	if found, err := keys.GetWithContext(nil); err != nil || found.AccessKeyID == "" || found.SecretAccessKey == "" {
		return nil, errors.New("S3 needs credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, " +
			"put them in ~/.aws/credentials, or add credentials=role to the URL to use this machine's")
	}
	return keys, nil
}

func (b *bucket) String() string {
	return fmt.Sprintf("s3://%s at %s", strings.TrimSuffix(b.bucket+"/"+b.prefix, "/"), b.endpoint.Host)
}

// prepare writes and removes a small object, to find missing permissions at the start.
func (b *bucket) prepare(ctx context.Context) error {
	name := stagingName + "/" + rand.Text()
	if err := b.putWhole(ctx, name, io.NewSectionReader(strings.NewReader(name), 0, int64(len(name)))); err != nil {
		return err
	}
	return b.remove(ctx, name)
}

func (b *bucket) remove(ctx context.Context, name string) error {
	return ignoreMissing(b.do(ctx, func() error {
		return b.client.RemoveObject(ctx, b.bucket, b.prefix+name, minio.RemoveObjectOptions{})
	}))
}

func (b *bucket) walk(ctx context.Context, visit func(string) error) error {
	for object := range b.client.ListObjectsIter(ctx, b.bucket, minio.ListObjectsOptions{Prefix: b.prefix, Recursive: true}) {
		if object.Err != nil {
			return b.translateError(ctx, object.Err)
		}
		// Some tools and servers list folders.
		if !strings.HasSuffix(object.Key, "/") {
			if err := visit(strings.TrimPrefix(object.Key, b.prefix)); err != nil {
				return err
			}
		}
	}
	return context.Cause(ctx) // A canceled listing ends without an error of its own.
}

func (b *bucket) get(ctx context.Context, name string, offset int64) (io.ReadCloser, int64, error) {
	d := &download{ctx: ctx, bucket: b, name: name, offset: offset}
	if err := d.open(); err != nil {
		return nil, 0, err
	}
	return d, d.size, nil
}

// download reads an object, and resumes at the same offset if its connection breaks. S3 may
// close a connection that is read slowly, as it is when our own client is slow.
type download struct {
	ctx          context.Context
	bucket       *bucket
	name         string
	offset, size int64
	body         io.ReadCloser
}

func (d *download) open() error {
	b := d.bucket
	return b.do(d.ctx, func() error {
		var options minio.GetObjectOptions
		if d.offset > 0 {
			options.Set("Range", fmt.Sprintf("bytes=%d-", d.offset))
		}
		body, info, header, err := b.client.GetObject(d.ctx, b.bucket, b.prefix+d.name, options)
		switch {
		case minio.ToErrorResponse(err).StatusCode == http.StatusRequestedRangeNotSatisfiable:
			body, info.Size = http.NoBody, 0 // Like a file, a blob is empty from its end onwards.
		case err != nil:
			return err
		case info.Size < 0 || d.offset > 0 && !strings.HasPrefix(header.Get("Content-Range"), fmt.Sprintf("bytes %d-", d.offset)):
			return errors.Join(errors.New("the answer has no length, or is not the range asked for"), body.Close())
		}
		d.body, d.size = body, d.offset+info.Size
		return nil
	})
}

func (d *download) Read(p []byte) (int, error) {
	for try := 1; ; try++ {
		n, err := d.body.Read(p)
		d.offset += int64(n)
		switch {
		case err == nil || n > 0:
			return n, nil // Any error is returned again by the next read.
		case d.offset >= d.size:
			return 0, io.EOF
		case try == maxTries:
			return 0, d.bucket.translateError(d.ctx, err)
		}
		if err := cmp.Or(d.body.Close(), d.open()); err != nil {
			return 0, err
		}
	}
}

func (d *download) Close() error { return d.body.Close() }
