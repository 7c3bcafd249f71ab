package store

// epochFile holds nothing that needs a backup.
const epochFile = FileName + "-epoch"

// Epoch is the time between two commits, by any process. The zero Epoch is none.
type Epoch int64

// Lasts reports whether what was read after e was taken is still what is stored.
func (e Epoch) Lasts(now Epoch) bool { return e != 0 && e == now }

// Epoch costs no query. It is zero while a commit is under way.
func (db *DB) Epoch() Epoch {
	if shown := db.writer.epoch.Read(); shown%2 == 0 {
		return Epoch(shown)
	}
	return 0
}

// commitChanges shows an odd number while it holds the database's lock, and the
// next even one afterwards, unless another process has begun to commit by then.
// A crash between the two only costs readers their queries until the next commit.
func (w *writer) commitChanges() error {
	during := (w.epoch.Read() + 1) | 1
	w.epoch.Show(during)
	defer w.epoch.Replace(during, during+1)
	return w.session.run(`COMMIT`)
}
