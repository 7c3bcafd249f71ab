package pod

import (
	"errors"
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Media is one request's access to the files in pods' media/ containers that are
// named by their SHA-256. It obeys the same rules and limits as any other request.
//
// A file that the agent may not read, or whose content has another hash, is
// treated as missing.
type Media struct {
	host  *Host
	w     http.ResponseWriter
	r     *http.Request
	agent bridge.Agent
}

// MediaFile describes such a file.
type MediaFile struct {
	Hash      resource.Hash
	MediaType string
	Size      int64
	Modified  time.Time
}

// Media is for a request whose agent the caller has proven.
func (h *Host) Media(w http.ResponseWriter, r *http.Request, agent bridge.Agent) Media {
	return Media{h, w, r, agent}
}

func (m Media) fs(name Name) *podfs.FS {
	return m.host.core.As(podfs.Name(name), m.agent).FromOrigin(m.r.Header.Get("Origin"))
}

func wasFound(err error) (bool, error) {
	if errors.Is(err, podfs.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Stat returns nil for a missing file.
func (m Media) Stat(name Name, hash resource.Hash) (*MediaFile, error) {
	info, err := m.fs(name).StatMedia(m.r.Context(), hash)
	if found, err := wasFound(err); !found {
		return nil, err
	}
	return &MediaFile{hash, info.MediaType, info.Size, info.Modified}, nil
}

// MayList reports whether the agent may read a pod's media/ itself.
func (m Media) MayList(name Name) (bool, error) {
	err := m.fs(name).CheckRead(m.r.Context(), podfs.MediaFolder)
	if podfs.IsDenied(err) {
		return false, nil
	}
	return err == nil, err
}

// Serve answers a GET or HEAD with the stored bytes, and with no header that
// tells whose they are. It writes nothing for a missing file.
func (m Media) Serve(name Name, hash resource.Hash) (found bool, err error) {
	return wasFound(m.fs(name).OpenMedia(m.r.Context(), hash, func(f *podfs.File) error {
		return transfer.Send(m.w, m.r, transfer.ByHash(f, hash, f.MediaType, f.Size, f.Modified, f.IsPublic()), m.host.stall)
	}))
}

// Delete removes a file as a DELETE of its own URL would.
func (m Media) Delete(name Name, hash resource.Hash) (found bool, err error) {
	return wasFound(m.fs(name).DeleteMedia(m.r.Context(), hash))
}

// Check refuses an upload of the request's Content-Type and ContentLength as
// Upload would, without reading a body.
func (m Media) Check(name Name, hash resource.Hash) error {
	return m.fs(name).CheckPutMedia(m.r.Context(), hash, transfer.NewBody(m.w, m.r, m.host.stall))
}

// Upload stores the request's body under its hash, unless accept refuses that.
// The rules for the expected hash decide whether the body is read at all. A file
// that is there already is left as it is.
//
// If the pod has no media/, it gets one whose files anyone may read.
func (m Media) Upload(name Name, expected resource.Hash, accept func(resource.Hash) error) (file MediaFile, created bool, err error) {
	hash, done, err := m.fs(name).PutMedia(m.r.Context(), expected, transfer.NewBody(m.w, m.r, m.host.stall), accept)
	if err != nil {
		return file, false, err
	}
	return MediaFile{hash, done.MediaType, done.Size, done.Modified}, done.Created, nil
}
