// Package resource is what the pod host and its stores share: paths, records,
// and the interfaces that a database and a blob store implement.
package resource

import (
	"crypto/sha256"
	"errors"
	"time"
)

// Errors of a Store.
var (
	ErrNoPod     = errors.New("no such pod")
	ErrPodExists = errors.New("a pod of that name exists")
	ErrNoBlob    = errors.New("no such blob")
	// ErrNotTried marks a fault of a Blobs that has had no effect, and will have none.
	ErrNotTried = errors.New("not tried again yet")
)

// Version identifies one write. Versions rise and are never used twice, across
// all pods. Zero stands for what does not exist.
type Version int64

// Hash is the SHA-256 that names a blob.
type Hash [sha256.Size]byte

// PodID is a pod's key within a store.
type PodID int64

// Pod is the state of one pod.
type Pod struct {
	ID PodID
	// Version is that of the latest write, and Layout that of the latest to
	// change an ACL or to make or remove a container.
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

// Body is a resource's content. A container's is the Turtle of what clients
// have said about it.
type Body struct {
	Size int64
	// Blob names a large body, which a Blobs holds.
	Blob *Hash
	// Inline is any other body, where it has been asked for.
	Inline []byte
	// Claim keeps a new Blob from being swept until Editor.Put uses it.
	Claim Claim
}

// Claim identifies a hold on a blob that no resource uses yet.
type Claim int64

// Member is an entry in a container's listing.
type Member struct {
	// Name is escaped. A container's ends in a slash.
	Name      string
	MediaType string
	Size      int64
	Modified  time.Time
}
