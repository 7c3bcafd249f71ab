package store

import (
	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/store/beacon"
)

// epochFile holds nothing that needs a backup.
const epochFile = FileName + "-epoch"

// Topic is some cached data. Unrelated data may share one, at the cost of queries.
type Topic uint8

const topics = 1 << 8

// EndEpoch must accompany each change to a topic.
func (tx *Tx) EndEpoch(topic Topic) { tx.ends = append(tx.ends, topic) }

// Epoch costs no query. It is zero while one is being ended, and always on
// PostgreSQL, where only a query can tell what another node has committed.
func (db *DB) Epoch(topic Topic) epoch.Epoch {
	if db.Shared() {
		return 0
	}
	// A new file shows zero, which is an epoch like any other.
	if shown := db.epochs[topic].Read(); beacon.Shared && shown%2 == 0 {
		return epoch.Epoch(shown + 1)
	}
	return 0
}

// epochs has a beacon for each topic.
type epochs []*beacon.Beacon

// end shows odd numbers while the writer holds the database's lock. After
// the commit, begin shows the next even ones, unless another process has come
// between. A crash before that only costs readers their queries for a while.
func (e epochs) end(batch []*job) (begin func()) {
	during := map[Topic]int64{}
	for _, j := range batch {
		for _, topic := range j.tx.ends {
			during[topic] = (e[topic].Read() + 1) | 1
			e[topic].Show(during[topic])
		}
	}
	return func() {
		for topic, shown := range during {
			e[topic].Replace(shown, shown+1)
		}
	}
}
