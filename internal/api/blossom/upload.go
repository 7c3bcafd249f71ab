package blossom

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// expectedHash is the one that X-SHA-256 declares, or else the token's first.
func expectedHash(r *http.Request, t *token) (hash resource.Hash, declared bool, err error) {
	text := r.Header.Get("X-SHA-256")
	if text == "" {
		return t.hashes[0], false, nil
	}
	if hash, declared = parseHash(text); !declared {
		return hash, false, problem.New(http.StatusBadRequest, "bad-hash", "X-SHA-256 must be the file's SHA-256, as 64 hex digits.")
	}
	return hash, true, t.checkCovers(hash)
}

// uploadBody is a request's body with the type and size that Blossom gives it. For
// a HEAD those come from other headers, and the body is never read.
type uploadBody struct {
	*transfer.Body
	mediaType string
	size      int64
}

func (b uploadBody) Size() int64 { return b.size }

// MediaType has a default, because Blossom does not require one.
func (b uploadBody) MediaType() (string, error) {
	return cmp.Or(strings.TrimSpace(b.mediaType), "application/octet-stream"), b.CheckWhole()
}

func (h *Handler) upload(w http.ResponseWriter, r *http.Request) error {
	ctx, t, fs, err := h.ownPod(r, verbUpload)
	if err != nil {
		return err
	}
	expected, declared, err := expectedHash(r, t)
	if err != nil {
		return err
	}
	body := uploadBody{transfer.NewBody(w, r, h.Stall), r.Header.Get("Content-Type"), r.ContentLength}
	hash, done, err := fs.PutMedia(ctx, expected, body, func(received resource.Hash) error {
		if declared && received != expected {
			return problem.New(http.StatusConflict, "hash-mismatch", "X-SHA-256 is %x, but the body's SHA-256 is %x. Nothing was stored.", expected, received)
		}
		return t.checkCovers(received)
	})
	if err != nil {
		return err
	}
	status := http.StatusOK
	if done.Created {
		status = http.StatusCreated
	}
	jsonbody.Write(w, status, h.describe(hash, done.Info))
	return nil
}

// checkUpload tells whether the upload that the headers describe would be taken (BUD-06).
func (h *Handler) checkUpload(w http.ResponseWriter, r *http.Request) error {
	ctx, t, fs, err := h.ownPod(r, verbUpload)
	if err != nil {
		return err
	}
	expected, _, err := expectedHash(r, t)
	if err != nil {
		return err
	}
	length := r.Header.Get("X-Content-Length")
	if length == "" {
		return problem.New(http.StatusLengthRequired, "length-required", "Give the file's size in X-Content-Length.")
	}
	size, err := strconv.ParseInt(length, 10, 64)
	if err != nil || size < 0 {
		return problem.New(http.StatusBadRequest, "bad-length", "X-Content-Length must be the file's size in bytes.")
	}
	return fs.CheckPutMedia(ctx, expected, uploadBody{transfer.NewBody(w, r, h.Stall), r.Header.Get("X-Content-Type"), size})
}
