package store

// lockBlobs is held Shared by each View of a PostgreSQL database.
const lockBlobs Lock = "views"

// BlobsPinned reports whether a View is open in any process, in which case no blob may be
// removed.
func (db *DB) BlobsPinned(tx *Tx) (pinned bool, err error) {
	if !db.Shared() {
		return folderPinned(db.dir)
	}
	err = tx.QueryRow(`SELECT NOT ` + db.cluster.lockCall(`pg_try_advisory_xact_lock`, lockBlobs, Exclusive)).Scan(&pinned)
	return pinned, err
}
