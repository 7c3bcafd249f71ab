// Package backup backs an installation up, restores it, checks it, and moves it to
// other storage.
package backup

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"path"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store/auditdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

const maxFaults = 1000

// Report is what an installation holds, and what is wrong with it.
type Report struct {
	auditdb.Totals
	Blobs     int64 `json:"blobs"`
	BlobBytes int64 `json:"blob_bytes"`
	// Faults describes the first maxFaults faults, and FaultCount counts them all.
	Faults     []string `json:"faults"`
	FaultCount int      `json:"fault_count"`
}

func newReport() *Report { return &Report{Faults: []string{}} }

func (r *Report) fault(format string, args ...any) {
	if r.FaultCount++; len(r.Faults) < maxFaults {
		r.Faults = append(r.Faults, fmt.Sprintf(format, args...))
	}
}

func (r *Report) lost(b auditdb.Blob, cause error) { r.fault("%s is lost: %v", b.UsedBy, cause) }

// countBlob counts a blob that was read, and reports it if its content does not match its hash
// and size.
func (r *Report) countBlob(b auditdb.Blob, found digest) {
	r.Blobs++
	if r.BlobBytes += found.size; found != (digest{b.Hash, b.Size}) {
		r.fault("%s is damaged: %s does not match its hash", b.UsedBy, blobPath(b.Hash))
	}
}

// blobPath is a blob's path in a data folder and in a backup.
func blobPath(hash resource.Hash) string { return path.Join(blob.FolderName, blob.Name(hash)) }

type digest struct {
	hash resource.Hash
	size int64
}

// copyAndHash copies until from or ctx ends, and returns the digest of what it copied.
func copyAndHash(ctx context.Context, to io.Writer, from io.Reader) (digest, error) {
	sum := sha256.New()
	size, err := io.Copy(io.MultiWriter(to, sum), contextReader{ctx, from})
	return digest{resource.Hash(sum.Sum(nil)), size}, err
}

// contextReader fails once its context has ended.
type contextReader struct {
	ctx  context.Context
	from io.Reader
}

func (r contextReader) Read(p []byte) (int, error) {
	if err := context.Cause(r.ctx); err != nil {
		return 0, err
	}
	return r.from.Read(p)
}
