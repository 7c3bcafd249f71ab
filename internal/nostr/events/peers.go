package events

import (
	"context"
	"time"

	"github.com/nbd-wtf/go-nostr"
)

// Peers are the nodes whose relays share one store, this one included.
type Peers interface {
	// Publish saves an event, unless it is ephemeral, and announces it to every node.
	Publish(context.Context, *nostr.Event) error
	// AnnounceInbox tells every node about an Inbox.
	AnnounceInbox(context.Context, Inbox) error
	// Listen passes announcements to the Listener until stop is called. It may be called
	// only once.
	Listen(Listener) (stop func())
	// ListenErr returns an error while this node is not receiving announcements.
	ListenErr() error
	// CatchUp returns once this node has received every announcement made before the call.
	CatchUp(context.Context) error
	// RulesVersion returns a value that changes whenever the Rules do. It is never stale.
	RulesVersion() (string, error)
	// TryExclusive calls run under the named lock. It does nothing if another node holds
	// that lock.
	TryExclusive(ctx context.Context, lock string, run func(context.Context) error) error
}

// Listener receives the announcements of Peers. Its functions run one at a time, and
// must not block.
type Listener struct {
	// Event gets each published event, in the same order on every node.
	Event func(Record)
	Inbox func(Inbox)
	Rules func()
	// Gap is called when announcements stop arriving and again when they resume. Some may
	// have been lost in between.
	Gap func()
}

// Inbox says that some node is waiting for remote-signing messages (NIP-46) to a key.
type Inbox struct {
	ID, Key string
	// Lease is how long the inbox lasts unless it is announced again. Zero ends it.
	Lease time.Duration
}
