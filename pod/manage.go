package pod

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// The manage*.go files offer the pod core's operations under this package's public
// names. They add no rule of their own, and the server itself uses the core directly.

// Errors about a pod as a whole.
var (
	ErrExists       = podfs.ErrExists
	ErrNoPod  error = podfs.ErrNoPod
)

// Name names a pod. It is a DNS label in lower case.
type Name string

// ParseName reads a name in any letter case, with or without surrounding spaces.
func ParseName(text string) (Name, error) {
	name, err := podfs.ParseName(text)
	return Name(name), err
}

// UnmarshalText is ParseName.
func (n *Name) UnmarshalText(text []byte) (err error) {
	*n, err = ParseName(string(text))
	return err
}

func (n Name) String() string { return string(n) }

// Usage is how full a pod is, in bytes.
type Usage struct {
	Used  int64 `json:"used"`
	Quota int64 `json:"quota"`
}

// URL is where a pod is or would be, with a final slash.
func (h *Host) URL(name Name) string { return h.core.URL(podfs.Name(name)) }

// WebID is that of a pod's owner.
func (h *Host) WebID(name Name) webid.ID { return h.core.WebID(podfs.Name(name)) }

// Hosts reports whether a pod of this Host would hold the URL.
func (h *Host) Hosts(url string) bool { return h.core.Hosts(url) }

// Locate returns the pod and the path that a URL of this Host names.
func (h *Host) Locate(url string) (Name, resource.Path, bool) {
	at, ok := h.core.Locate(url)
	return Name(at.Pod), at.Path, ok
}

// Owner returns the pod whose owner has that WebID, or would have.
func (h *Host) Owner(id webid.ID) (Name, bool) {
	name, ok := h.core.Owner(id)
	return Name(name), ok
}

// Available reports whether no pod has that name, or ever had it.
func (h *Host) Available(ctx context.Context, name Name) (bool, error) {
	return h.core.Available(ctx, podfs.Name(name))
}

// Create makes a pod with the default folders and ACLs, given its owner's profile
// in JSON-LD. It fails with ErrExists. Inside a store transaction it is part of that one.
func (h *Host) Create(ctx context.Context, name Name, profile []byte) error {
	return h.core.Create(ctx, podfs.Name(name), profile)
}

// Delete removes a pod and all in it, and runs inTransaction as part of the same
// write. Create never gives the name out again.
func (h *Host) Delete(ctx context.Context, name Name, inTransaction func(context.Context) error) error {
	return h.core.Delete(ctx, podfs.Name(name), inTransaction)
}

// Usage fails with ErrNoPod.
func (h *Host) Usage(ctx context.Context, name Name) (Usage, error) {
	usage, err := h.core.Usage(ctx, podfs.Name(name))
	return Usage(usage), err
}

// SetQuota gives a pod a quota of its own, or with zero the Host's again. A pod
// that is over its quota loses nothing, and can only shrink.
func (h *Host) SetQuota(ctx context.Context, name Name, bytes int64) error {
	return h.core.SetQuota(ctx, podfs.Name(name), bytes)
}

// Profile returns what a document of this Host says about a WebID. Unless the
// document is an owner's profile or is public, the error is webid.ErrNotFound.
// Like Listing and EditProfile, it must not be called inside a store transaction.
func (h *Host) Profile(ctx context.Context, id webid.ID) (*webid.Profile, error) {
	return h.core.Profile(ctx, id)
}

// Listing returns the owners' profiles that list or name a Nostr key. Anyone can
// list any key, so this proves nothing by itself.
func (h *Host) Listing(ctx context.Context, key [32]byte) ([]*webid.Profile, error) {
	return h.core.Listing(ctx, key)
}

// EditProfile changes an owner's profile with the server's own authority. It calls
// edit again if another write came between, and fails with ErrNoPod.
func (h *Host) EditProfile(ctx context.Context, name Name, edit func(*rdf.Graph) error) error {
	return h.core.EditProfile(ctx, podfs.Name(name), edit)
}

// Public returns a document of this Host as a stranger would get it, with RDF as
// JSON-LD. Unless it is public and at most limit bytes, the error is fetch.ErrNotFound.
func (h *Host) Public(ctx context.Context, url string, limit int64) (fetch.Document, error) {
	return h.core.Public(ctx, url, limit)
}
