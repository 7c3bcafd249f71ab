package resource

import (
	"context"
	"io"
	"time"
)

// Store keeps pods. Other processes may be using the same data.
type Store interface {
	Reader
	Ledger
	BulkStore
	GroupIndex
	ChangeFeed
	Channels

	// Version is that of the latest committed write to any pod, and ProfilesVersion
	// that of the latest one to call SetKeys. Both must be cheap, since every
	// request calls them.
	Version(ctx context.Context) (Version, error)
	ProfilesVersion(ctx context.Context) (Version, error)
	// PendingProfilesVersion is ProfilesVersion inside a write. It also counts the writes
	// that come earlier in the same transaction.
	PendingProfilesVersion(ctx context.Context) (Version, error)

	// Snapshot gives read a context in which a Reader sees one state.
	Snapshot(ctx context.Context, read func(context.Context) error) error

	// Edit runs edit atomically, isolated from every other edit of that pod, and
	// returns once it is on disk. It may run edit more than once. A Reader
	// given edit's context sees the changes so far.
	Edit(ctx context.Context, pod string, edit func(context.Context, Editor) error) error
	// Create is Edit on a new, empty pod, or fails with ErrPodExists.
	Create(ctx context.Context, pod string, edit func(context.Context, Editor) error) error
}

// Reader looks things up.
type Reader interface {
	// Pod fails with ErrNoPod.
	Pod(ctx context.Context, name string) (Pod, error)
	// Pods names the oldest pods.
	Pods(ctx context.Context, limit int) ([]string, error)
	// PodsListing names each pod whose owner's profile has the key. It takes no
	// limit, or strangers who list a key could push its holder's pod off the list.
	PodsListing(ctx context.Context, key [32]byte) ([]string, error)

	// Get returns nil if there is no such resource. Stat leaves Inline out.
	Get(ctx context.Context, pod PodID, path Path) (*Resource, error)
	Stat(ctx context.Context, pod PodID, path Path) (*Resource, error)
	// Members lists a container in byte order, starting after the given name.
	Members(ctx context.Context, pod PodID, container Path, after string, limit int) ([]Member, error)
	// Auxiliaries is Stat for each auxiliary resource that lies in a container.
	Auxiliaries(ctx context.Context, pod PodID, container Path) ([]*Resource, error)
}

// Editor changes one pod.
type Editor interface {
	// Pod is the state before this write.
	Pod() Pod
	// Version is the one that this write gets.
	Version() Version

	// Put makes or replaces a resource.
	Put(r *Resource, replaces bool) error
	// Touch gives a container this write's version and, unless it is zero, a
	// new time of modification.
	Touch(container Path, modified time.Time) error
	Remove(path Path) error

	// Destroy removes the pod and all in it. Its name stays taken for good.
	Destroy() error

	SetUsage(Usage)
	SetQuota(bytes int64) error
	// ChangeLayout makes this write the pod's Layout.
	ChangeLayout()
	// SetKeys must accompany every change to the owner's profile.
	SetKeys(keys [][32]byte) error
	// SetGroups must accompany every Put of an ACL that names groups, or replaces one.
	SetGroups(acl Path, uses []GroupUse) error

	// AfterCommit runs f once the write is on disk, in the order of commits.
	// It must not block.
	AfterCommit(f func())
	// Announce sends a message to every node's Listener after the commit, if the Store is Shared.
	Announce(message []byte)
}

// Ledger knows which blobs are in use, so that none is lost or left behind.
type Ledger interface {
	// Claim protects a blob until the claim is used, is released or expires.
	Claim(ctx context.Context, blob Hash, expires time.Time) (Claim, error)
	Release(ctx context.Context, claim Claim) error
	// Sweep calls remove for each blob that has lost its last use or claim. A new
	// claim on that blob waits meanwhile, and no other write does. The end of ctx
	// stops it between two blobs. Inside a write it does nothing.
	Sweep(ctx context.Context, now time.Time, remove func(context.Context, Hash) error) error
}

// Blobs keeps large bodies by their hash.
type Blobs interface {
	// Stage reads r to its end into a temporary place.
	Stage(ctx context.Context, r io.Reader) (Staged, error)
	// Open reads a blob from an offset, or fails with ErrNoBlob. Removing the
	// blob does not disturb the reader.
	Open(ctx context.Context, blob Hash, offset int64) (io.ReadCloser, error)
	// Remove succeeds also if there is no such blob.
	Remove(ctx context.Context, blob Hash) error
	// Tidy removes staged bodies that have not been touched since before that time.
	Tidy(ctx context.Context, before time.Time) error
}

// Staged is a body on its way into a Blobs.
type Staged interface {
	io.ReaderAt
	Hash() Hash
	Size() int64
	// Commit makes it a blob, durably.
	Commit(ctx context.Context) error
	// Close frees the temporary place.
	Close() error
}
