package store

import (
	"context"
	"encoding/binary"
)

// Channel is a kind of message between nodes. Nodes of different releases may
// hear each other, so the numbers stay.
type Channel uint8

// The channels.
const (
	channelEcho Channel = iota
	// ChannelEvents carries each event that a relay takes.
	ChannelEvents
	// ChannelRules and ChannelProfiles say that the relay's lists, or any kind 0, have changed.
	ChannelRules
	ChannelProfiles
	// ChannelInboxes tells for which keys a node awaits a remote signer's messages.
	ChannelInboxes
	// ChannelFollows carries keys for the upstream indexer to keep current.
	ChannelFollows
	// ChannelPods carries changes to resources, and ChannelEndings the notification
	// channels that were deleted.
	ChannelPods
	ChannelEndings
)

// Listener hears a Channel. Its functions run one at a time, and must not block.
type Listener struct {
	// Hear gets each message of any node, in the order of commits. It may keep it.
	Hear func(message []byte, own bool)
	// Gap, if set, is called when this node stops hearing, and when it hears
	// again. What was said in between is not repeated.
	Gap func()
}

func appendMessage(to []byte, channel Channel, message []byte) []byte {
	return append(binary.AppendUvarint(append(to, byte(channel)), uint64(len(message))), message...)
}

// Announce tells every node once the write is committed. Only a Shared database
// has anybody to tell.
func (tx *Tx) Announce(channel Channel, message []byte) {
	if tx.shared {
		tx.news = appendMessage(tx.news, channel, message)
	}
}

// Announce tells every node at once, of something that is not stored.
func (db *DB) Announce(_ context.Context, channel Channel, message []byte) error {
	if !db.Shared() {
		return nil
	}
	return db.cluster.news.send(db.cluster.news.pool, appendMessage(nil, channel, message))
}

// Listen lasts until stop is called, which a Listener's own functions must not do.
func (db *DB) Listen(channel Channel, l Listener) (stop func()) {
	if !db.Shared() {
		return func() {}
	}
	return db.cluster.news.add(channel, &l)
}

// ListenAll is Listen on several channels, with one Gap.
func (db *DB) ListenAll(gap func(), hear map[Channel]func(message []byte, own bool)) (stop func()) {
	var stops []func()
	for channel, f := range hear {
		stops, gap = append(stops, db.Listen(channel, Listener{f, gap})), nil
	}
	return func() {
		for _, stop := range stops {
			stop()
		}
	}
}

// ListenErr fails between the two calls of a Listener's Gap.
func (db *DB) ListenErr() error {
	if !db.Shared() {
		return nil
	}
	return db.cluster.news.fault()
}

// CatchUp returns once all that was committed before the call has been heard.
func (db *DB) CatchUp(context.Context) error {
	if !db.Shared() {
		return nil
	}
	_, err := db.cluster.news.echoes.Get()
	return err
}
