package store

// epochFile holds nothing that needs a backup.
const epochFile = FileName + "-epoch"

// Epoch is the time between two commits, by any process, that call EndEpoch: those
// that change a Nostr profile or list. The zero Epoch is none.
type Epoch int64

// Lasts reports whether such data, if read after e was taken, is still as stored.
func (e Epoch) Lasts(now Epoch) bool { return e != 0 && e == now }

// EndEpoch must accompany each change to what is cached by Epoch.
func (tx *Tx) EndEpoch() { tx.endsEpoch = true }

// Epoch costs no query. It is zero while one is being ended.
func (db *DB) Epoch() Epoch {
	if shown := db.writer.epoch.Read(); shown%2 == 0 {
		return Epoch(shown)
	}
	return 0
}

// commitEpoch shows an odd number while it holds the database's lock, and the
// next even one afterwards, unless another process has begun to commit by then.
// A crash between the two only costs readers their queries until the next epoch.
func (w *writer) commitEpoch() error {
	during := (w.epoch.Read() + 1) | 1
	w.epoch.Show(during)
	defer w.epoch.Replace(during, during+1)
	return w.session.run(`COMMIT`)
}
