package resource

import (
	"context"
	"time"
)

// ChangeFeed delivers announcements to all the nodes that use one Store, this one included.
type ChangeFeed interface {
	// Shared reports whether there can be other nodes. If not, a Listener is never called.
	Shared() bool
	// Listen calls the Listener until stop is called.
	Listen(Listener) (stop func())
	// CatchUp returns once all that was committed before the call has been delivered.
	// It fails while the feed is interrupted.
	CatchUp(ctx context.Context) error
}

// Listener receives announcements in the order of commits. Its functions must not
// block, and may be nil.
type Listener struct {
	// Change gets what an Editor announced, and may keep it.
	Change func(message []byte)
	// ChannelEnded gets each channel given to EndChannel.
	ChannelEnded func(ChannelID)
	// Gap is called when the feed is interrupted, and again when it resumes.
	Gap func()
}

// ChannelID is the hash of a notification channel's token.
type ChannelID [32]byte

// Channel is a notification channel as it is stored.
type Channel struct {
	ID     ChannelID
	Sealed []byte
	EndsAt time.Time
	// Used tells that a socket has been connected to it.
	Used bool
}

// Channels keeps notification channels for every node.
type Channels interface {
	// PutChannel adds a channel or, if it is Used, marks it so. It keeps the newest
	// limit of the used ones and of the unused ones, so that unused channels can
	// evict only each other.
	PutChannel(ctx context.Context, c Channel, limit int) error
	// Channel returns nil for one that is unknown or has ended.
	Channel(ctx context.Context, id ChannelID) (*Channel, error)
	EndChannel(ctx context.Context, id ChannelID) (existed bool, err error)
	// Secret is a random key that every node has.
	Secret(ctx context.Context) ([]byte, error)
}
