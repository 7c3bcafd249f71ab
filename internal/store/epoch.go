package store

import (
	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/store/sharedmem"
)

// epochFile holds the shared counters. It needs no backup.
const epochFile = FileName + "-epoch"

// Topic identifies a group of cached data. Unrelated data may share a topic, which only causes
// extra queries.
type Topic uint8

const topics = 1 << 8

// EndEpoch invalidates every cache of a topic when tx commits. Each write that changes the
// topic's data must call it.
func (tx *Tx) EndEpoch(topic Topic) { tx.changedTopics = append(tx.changedTopics, topic) }

// Epoch returns a topic's current epoch without a query. It is zero while a change is being
// committed, and always on PostgreSQL, where only a query can tell what another node has
// committed.
func (db *DB) Epoch(topic Topic) epoch.Epoch {
	if db.Shared() {
		return 0
	}
	// A counter starts at zero, so one is added to keep it apart from the zero Epoch.
	if counter := db.epochs[topic].Load(); sharedmem.Supported && counter%2 == 0 {
		return epoch.Epoch(counter + 1)
	}
	return 0
}

// epochs has a shared counter for each topic. Like a seqlock, a counter is odd during a commit
// that changes its topic.
type epochs []*sharedmem.Int64

// end makes the counters of the batch's topics odd, while the writer holds the database's
// lock. After the commit, begin makes them even again, unless another process has changed them
// since. After a crash between the two, readers just query the database until the topic's next
// write.
func (e epochs) end(batch []*job) (begin func()) {
	during := map[Topic]int64{}
	for _, j := range batch {
		for _, topic := range j.tx.changedTopics {
			during[topic] = (e[topic].Load() + 1) | 1
			e[topic].Store(during[topic])
		}
	}
	return func() {
		for topic, counter := range during {
			e[topic].CompareAndSwap(counter, counter+1)
		}
	}
}
