package blob

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"io"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
)

const (
	// partSize limits how much must be sent again after a connection breaks.
	partSize = 16 << 20
	maxParts = 10_000
)

// Over plain http, minio would otherwise sign each chunk and not send the hash of the whole
// content.
var putOptions = minio.PutObjectOptions{DisableContentSha256: true}

// checksums lets the server reject content that was damaged in transit. Every kind of S3
// server checks at least one of the two.
func checksums(content *io.SectionReader) (md5Base64, sha256Hex string, err error) {
	md5Sum, sha256Sum := md5.New(), sha256.New()
	_, err = io.Copy(io.MultiWriter(md5Sum, sha256Sum), io.NewSectionReader(content, 0, content.Size()))
	return base64.StdEncoding.EncodeToString(md5Sum.Sum(nil)), hex.EncodeToString(sha256Sum.Sum(nil)), err
}

func (b *bucket) put(ctx context.Context, name string, content *staged) error {
	whole := io.NewSectionReader(content, 0, content.size)
	if content.size <= partSize {
		return b.putWhole(ctx, name, whole)
	}
	key := b.prefix + name
	var upload string
	err := b.do(ctx, func() (err error) {
		upload, err = b.client.NewMultipartUpload(ctx, b.bucket, key, putOptions)
		return err
	})
	if err != nil {
		return err
	}
	if err = b.putParts(ctx, key, upload, whole); err != nil {
		_ = b.abort(context.WithoutCancel(ctx), key, upload) // If this fails, tidy aborts it later.
	}
	return err
}

func (b *bucket) putWhole(ctx context.Context, name string, content *io.SectionReader) error {
	md5Base64, sha256Hex, err := checksums(content)
	if err != nil {
		return err
	}
	return b.do(ctx, func() error {
		_, err := b.client.PutObject(ctx, b.bucket, b.prefix+name, content, content.Size(), md5Base64, sha256Hex, putOptions)
		return err
	})
}

func (b *bucket) putParts(ctx context.Context, key, upload string, whole *io.SectionReader) error {
	var parts []minio.CompletePart
	step := max(partSize, whole.Size()/maxParts+1)
	for offset := int64(0); offset < whole.Size(); offset += step {
		content := io.NewSectionReader(whole, offset, min(step, whole.Size()-offset))
		md5Base64, sha256Hex, err := checksums(content)
		if err != nil {
			return err
		}
		err = b.do(ctx, func() error {
			part, err := b.client.PutObjectPart(ctx, b.bucket, key, upload, len(parts)+1, content, content.Size(),
				minio.PutObjectPartOptions{Md5Base64: md5Base64, Sha256Hex: sha256Hex, DisableContentSha256: true})
			parts = append(parts, minio.CompletePart{PartNumber: part.PartNumber, ETag: part.ETag})
			return err
		})
		if err != nil {
			return err
		}
	}
	return b.do(ctx, func() error {
		_, err := b.client.CompleteMultipartUpload(ctx, b.bucket, key, upload, parts, putOptions)
		return err
	})
}

func (b *bucket) abort(ctx context.Context, key, upload string) error {
	return b.do(ctx, func() error {
		err := b.client.AbortMultipartUpload(ctx, b.bucket, key, upload)
		if minio.ToErrorResponse(err).Code == minio.NoSuchUpload {
			return nil // Another node was quicker.
		}
		return err
	})
}

func (b *bucket) tidy(ctx context.Context, before time.Time) error {
	for page := (minio.ListMultipartUploadsResult{IsTruncated: true}); page.IsTruncated; {
		err := b.do(ctx, func() (err error) {
			page, err = b.client.ListMultipartUploads(ctx, b.bucket, b.prefix, page.NextKeyMarker, page.NextUploadIDMarker, "", 1000)
			return err
		})
		if err != nil {
			return err
		}
		for _, upload := range page.Uploads {
			if _, ours := ParseName(strings.TrimPrefix(upload.Key, b.prefix)); ours && upload.Initiated.Before(before) {
				if err := b.abort(ctx, upload.Key, upload.UploadID); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
