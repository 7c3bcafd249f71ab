package store

import (
	"context"
	"encoding/binary"
)

// Channel is a kind of message between nodes. Nodes of different releases may exchange
// messages, so the numbers must never change.
type Channel uint8

// The channels.
const (
	channelEcho Channel = iota
	// ChannelEvents carries each event that a relay accepts.
	ChannelEvents
	// ChannelRules and ChannelProfiles say that the relay's lists, or any kind 0, have changed.
	ChannelRules
	ChannelProfiles
	// ChannelInboxes tells for which keys a node awaits a remote signer's messages.
	ChannelInboxes
	// ChannelFollows carries keys for the upstream indexer to keep current.
	ChannelFollows
	// ChannelPods carries changes to resources, and ChannelEnded the notification
	// channels that were deleted.
	ChannelPods
	ChannelEnded
)

// Listener receives the messages of a Channel. Its functions run one at a time, and must not
// block.
type Listener struct {
	// OnMessage is called with each message of any node, in commit order, and may keep the slice.
	// own is set for this node's messages.
	OnMessage func(message []byte, own bool)
	// Gap, if set, is called when this node loses its listening connection, and again when it
	// has reconnected. Messages sent in between are lost.
	Gap func()
}

func appendMessage(to []byte, channel Channel, message []byte) []byte {
	return append(binary.AppendUvarint(append(to, byte(channel)), uint64(len(message))), message...)
}

// Announce sends a message to every node when the write commits. It does nothing unless the
// database is Shared.
func (tx *Tx) Announce(channel Channel, message []byte) {
	if tx.shared {
		tx.messages = appendMessage(tx.messages, channel, message)
	}
}

// Announce sends a message to every node at once, outside any transaction.
func (db *DB) Announce(_ context.Context, channel Channel, message []byte) error {
	if !db.Shared() {
		return nil
	}
	return db.cluster.notifier.send(db.cluster.notifier.pool, appendMessage(nil, channel, message))
}

// Listen delivers a channel's messages to l until stop is called. l's own functions must not
// call stop.
func (db *DB) Listen(channel Channel, l Listener) (stop func()) {
	if !db.Shared() {
		return func() {}
	}
	return db.cluster.notifier.add(channel, &l)
}

// ListenAll is Listen on several channels. gap is called once for all of them.
func (db *DB) ListenAll(gap func(), handlers map[Channel]func(message []byte, own bool)) (stop func()) {
	var stops []func()
	for channel, f := range handlers {
		stops, gap = append(stops, db.Listen(channel, Listener{f, gap})), nil
	}
	return func() {
		for _, stop := range stops {
			stop()
		}
	}
}

// ListenErr returns an error while this node is not receiving messages, that is, between the
// two calls of a Listener's Gap.
func (db *DB) ListenErr() error {
	if !db.Shared() {
		return nil
	}
	return db.cluster.notifier.listenErr()
}

// CatchUp returns once every message committed before the call has been delivered to this
// node's listeners.
func (db *DB) CatchUp(context.Context) error {
	if !db.Shared() {
		return nil
	}
	_, err := db.cluster.notifier.echoes.Get()
	return err
}
