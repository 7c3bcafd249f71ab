// Package resource is what package podfs and its stores share: paths, records,
// and the interfaces that a database and a blob store implement.
package resource

import (
	"crypto/sha256"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// Errors of a Store.
var (
	ErrNoPod     = fault.New(fault.NotFound, "no-such-pod", "There is no such pod. Check the name, or sign up to make it.")
	ErrPodExists = errors.New("a pod of that name exists")
	ErrNoBlob    = errors.New("no such blob")
	// ErrNotTried marks a failed Blobs operation that was never sent, so it cannot take effect later.
	ErrNotTried = errors.New("not tried again yet")
)

// Version identifies one write. Versions rise and are never used twice, across
// all pods. Zero means that a resource does not exist.
type Version int64

// Hash is the SHA-256 that names a blob.
type Hash [sha256.Size]byte

// PodID is a pod's key within a store.
type PodID int64

// Pod is the state of one pod.
type Pod struct {
	ID PodID
	// Version is that of the latest write. Layout is that of the latest write
	// that changed an ACL, or that created or removed a container.
	Version, Layout Version
	Usage
	// Quota, unless zero, takes the place of the server's.
	Quota int64
}

// Usage is the bytes that count against a pod's quotas.
type Usage struct{ Total, Inbox int64 }

// Resource is a document, a container or an auxiliary resource.
type Resource struct {
	Path      Path
	MediaType string
	Modified  time.Time
	Version   Version
	Body
}

// Body is a resource's content. For a container, it is the statements that
// clients have added to it, as Turtle.
type Body struct {
	Size int64
	// Blob names a large body, which a Blobs holds.
	Blob *Hash
	// Inline holds a body that is not a blob. Reader.Stat leaves it out.
	Inline []byte
	// Claim keeps a new Blob from being swept until Editor.Put uses it.
	Claim Claim
}

// Claim identifies a hold on a blob that no resource uses yet.
type Claim int64

// Member is an entry in a container's listing.
type Member struct {
	// Name is percent-encoded, and ends in a slash for a container.
	Name      string
	MediaType string
	Size      int64
	Modified  time.Time
}
