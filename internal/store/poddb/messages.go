package poddb

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

func (e *editor) Announce(message []byte) { e.tx.Announce(store.ChannelPods, message) }

// Shared implements resource.ChangeFeed.
func (d *DB) Shared() bool { return d.db.Shared() }

// CatchUp implements resource.ChangeFeed.
func (d *DB) CatchUp(ctx context.Context) error { return d.db.CatchUp(ctx) }

// Listen implements resource.ChangeFeed.
func (d *DB) Listen(l resource.Listener) (stop func()) {
	return d.db.ListenAll(l.Gap, map[store.Channel]func(message []byte, own bool){
		store.ChannelPods: func(message []byte, _ bool) {
			if l.Change != nil {
				l.Change(message)
			}
		},
		store.ChannelEnded: func(message []byte, _ bool) {
			if l.ChannelEnded != nil {
				var id resource.ChannelID
				copy(id[:], message)
				l.ChannelEnded(id)
			}
		},
	})
}
