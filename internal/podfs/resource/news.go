package resource

import (
	"context"
	"time"
)

// News reaches all the nodes that use one Store, this one included.
type News interface {
	// Shared reports whether there can be other nodes. If not, nothing is ever heard.
	Shared() bool
	// Listen lasts until stop is called.
	Listen(Listener) (stop func())
	// CatchUp returns once all that was committed before the call has been heard.
	// It fails during a gap.
	CatchUp(ctx context.Context) error
}

// Listener hears News in the order of commits. Its functions must not block.
type Listener struct {
	// Change gets what an Editor announced, and may keep it.
	Change func(message []byte)
	// Ending gets each channel given to EndChannel.
	Ending func(ChannelID)
	// Gap is called when hearing stops, and when it starts again.
	Gap func()
}

// ChannelID is the hash of a notification channel's token.
type ChannelID [32]byte

// Channel is a notification channel as it is kept.
type Channel struct {
	ID     ChannelID
	Sealed []byte
	EndsAt time.Time
	// Used tells that a socket has been connected to it.
	Used bool
}

// Channels keeps notification channels for every node.
type Channels interface {
	// PutChannel adds a channel or, if it is Used, marks it so. Each sort keeps its
	// newest, up to most, so unused channels push out only each other.
	PutChannel(ctx context.Context, c Channel, most int) error
	// Channel returns nil for one that is unknown or has ended.
	Channel(ctx context.Context, id ChannelID) (*Channel, error)
	EndChannel(ctx context.Context, id ChannelID) (existed bool, err error)
	// Secret is a random key that every node has.
	Secret(ctx context.Context) ([]byte, error)
}
