package blossom

import (
	"context"
	"errors"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// scannedPerListed bounds the work for a page when its reader may see few of the files.
const scannedPerListed = 4

var errBadCursor = problem.New(http.StatusBadRequest, "bad-cursor", "The cursor must be the sha256 of a file in this list. Start again without one.")

// Position orders a pod's files: by Unix time, then by hash.
type Position struct {
	Uploaded int64
	Hash     resource.Hash
}

// page is the part of a list that a query asks for.
type page struct {
	since  int64
	before Position
	limit  int
}

// list describes the files in a member's media/, and needs read access to that container.
func (h *Handler) list(w http.ResponseWriter, r *http.Request) error {
	key, err := didresolver.ParseKey(strings.TrimPrefix(r.URL.Path, listPath))
	if err != nil {
		return problem.New(http.StatusBadRequest, "bad-key", "Ask for %s<public key>: %v.", listPath, err)
	}
	_, agent, err := h.authenticate(r, verbList)
	if err != nil {
		return err
	}
	owner, err := h.Accounts.UseKey(r.Context(), key)
	if err != nil {
		return err
	}
	listed := []descriptor{}
	if owner.Account != "" {
		fs := h.fs(r, owner.Account, agent)
		switch err := fs.CheckRead(r.Context(), podfs.MediaFolder); {
		case errors.Is(err, podfs.ErrSignInRequired):
			return errTokenRequired(verbList)
		case err != nil:
			return err
		}
		if listed, err = h.files(r, fs, owner.Account); err != nil {
			return err
		}
	}
	jsonbody.Write(w, http.StatusOK, listed)
	return nil
}

func (h *Handler) files(r *http.Request, fs *podfs.FS, name podfs.Name) ([]descriptor, error) {
	p, err := h.pageOf(r.Context(), r.URL.Query(), fs)
	if err != nil {
		return nil, err
	}
	hashes, err := h.Index.Newest(r.Context(), name, p.since, p.before, scannedPerListed*h.MaxList)
	if err != nil {
		return nil, err
	}
	listed := []descriptor{}
	for i := 0; i < len(hashes) && len(listed) < p.limit; i++ {
		if file, err := fs.StatMedia(r.Context(), hashes[i]); err == nil {
			listed = append(listed, h.describe(hashes[i], file))
		} else if !errors.Is(err, podfs.ErrNotFound) {
			return nil, err
		}
	}
	return listed, nil
}

func (h *Handler) pageOf(ctx context.Context, query url.Values, fs *podfs.FS) (p page, err error) {
	number := func(parameter string, otherwise int64) int64 {
		if query.Get(parameter) == "" {
			return otherwise
		}
		n, bad := strconv.ParseInt(query.Get(parameter), 10, 64)
		if bad != nil || n < 0 {
			err = problem.New(http.StatusBadRequest, "bad-parameter", "The %s parameter must be a whole number, not below zero.", parameter)
		}
		return min(n, otherwise)
	}
	const never = math.MaxInt64 - 1
	p.limit, p.before.Uploaded = int(number("limit", int64(h.MaxList))), number("until", never)+1
	if query.Get("since") != "" {
		p.since = number("since", never)
	}
	if err != nil || query.Get("cursor") == "" {
		return p, err
	}
	hash, ok := parseHash(query.Get("cursor"))
	if !ok {
		return p, errBadCursor
	}
	last, err := fs.StatMedia(ctx, hash)
	if errors.Is(err, podfs.ErrNotFound) {
		return p, errBadCursor
	} else if err != nil {
		return p, err
	}
	if uploaded := last.Modified.Unix(); uploaded < p.before.Uploaded {
		p.before = Position{uploaded, hash}
	}
	return p, nil
}
