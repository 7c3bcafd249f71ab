package blossom

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// expectedHash is the one that X-SHA-256 declares, or else the token's first.
func expectedHash(r *http.Request, t *token) (hash resource.Hash, declared bool, err error) {
	text := r.Header.Get("X-SHA-256")
	if text == "" {
		return t.hashes[0], false, nil
	}
	if hash, declared = parseHash(text); !declared {
		return hash, false, problem.New(http.StatusBadRequest, "X-SHA-256 must be the file's SHA-256, as 64 hex digits.")
	}
	return hash, true, t.cover(hash)
}

// typed is r with a Content-Type, which a pod requires and Blossom does not.
func typed(r *http.Request, mediaType string) *http.Request {
	r = r.Clone(r.Context())
	r.Header.Set("Content-Type", cmp.Or(strings.TrimSpace(mediaType), "application/octet-stream"))
	return r
}

func (h *Handler) upload(w http.ResponseWriter, r *http.Request) error {
	m, err := h.authorizeMember(w, typed(r, r.Header.Get("Content-Type")), verbUpload)
	if err != nil {
		return err
	}
	expected, declared, err := expectedHash(r, m.token)
	if err != nil {
		return err
	}
	file, created, err := m.Upload(m.name, expected, func(received resource.Hash) error {
		if declared && received != expected {
			return problem.New(http.StatusConflict, "X-SHA-256 is %x, but the body's SHA-256 is %x. Nothing was stored.", expected, received)
		}
		return m.cover(received)
	})
	if err != nil {
		return err
	}
	status := http.StatusOK
	if created {
		status = http.StatusCreated
	}
	jsonbody.Write(w, status, h.describe(file))
	return nil
}

// checkUpload tells whether the upload that the headers describe would be taken (BUD-06).
func (h *Handler) checkUpload(w http.ResponseWriter, r *http.Request) error {
	described := typed(r, r.Header.Get("X-Content-Type"))
	m, err := h.authorizeMember(w, described, verbUpload)
	if err != nil {
		return err
	}
	expected, _, err := expectedHash(r, m.token)
	if err != nil {
		return err
	}
	length := r.Header.Get("X-Content-Length")
	if length == "" {
		return problem.New(http.StatusLengthRequired, "Give the file's size in X-Content-Length.")
	}
	if described.ContentLength, err = strconv.ParseInt(length, 10, 64); err != nil || described.ContentLength < 0 {
		return problem.New(http.StatusBadRequest, "X-Content-Length must be the file's size in bytes.")
	}
	return m.Check(m.name, expected)
}
