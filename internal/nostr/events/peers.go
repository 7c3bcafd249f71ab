package events

import (
	"context"
	"time"

	"github.com/nbd-wtf/go-nostr"
)

// Peers are the nodes whose relays share one store, this one included.
type Peers interface {
	// Publish saves an event, unless it is ephemeral, and every node hears of it.
	Publish(context.Context, *nostr.Event) error
	// Await tells every node of an Inbox.
	Await(context.Context, Inbox) error
	// Listen lasts until stop is called. It may be called once.
	Listen(Listener) (stop func())
	// ListenErr fails while this node cannot hear.
	ListenErr() error
	// CatchUp returns once all that was said before the call has been heard.
	CatchUp(context.Context) error
	// RulesVersion is another after each change to the Rules. It is never stale.
	RulesVersion() (string, error)
	// Alone runs a chore, unless another node is at it.
	Alone(ctx context.Context, chore string, run func(context.Context) error) error
}

// Listener hears Peers. Its functions run one at a time, and must not block.
type Listener struct {
	// Event gets each published event, in the same order on every node.
	Event func(Record)
	Inbox func(Inbox)
	Rules func()
	// Gap is called when hearing stops, and when it starts again.
	Gap func()
}

// Inbox is one wait, on some node, for remote-signing messages to a key.
type Inbox struct {
	ID, Key string
	// Lease is how long the wait lasts unless it is told of again. Zero ends it.
	Lease time.Duration
}
