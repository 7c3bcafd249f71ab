package poddb

import (
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

func (e *editor) SetQuota(bytes int64) error {
	return e.exec(`UPDATE pods SET quota = ? WHERE id = ?`, bytes, int64(e.before.ID))
}

func (e *editor) Destroy() error {
	if err := e.SetKeys(nil); err != nil {
		return err
	}
	for _, statement := range []string{
		`INSERT INTO loose_blobs (blob, expires_at) SELECT DISTINCT blob, 0 FROM resources WHERE pod = ? AND blob IS NOT NULL`,
		`DELETE FROM resource_bodies WHERE id IN (SELECT body FROM resources WHERE pod = ?)`,
		`DELETE FROM resources WHERE pod = ?`,
		`INSERT INTO retired_pods SELECT name FROM pods WHERE id = ?`,
		`DELETE FROM pods WHERE id = ?`,
	} {
		if err := e.exec(statement, int64(e.before.ID)); err != nil {
			return err
		}
	}
	return nil
}

// refuseRetired fails if a deleted pod had the name, so that nobody else inherits its URLs.
func refuseRetired(tx *store.Tx, pod string) error {
	var retired bool
	err := tx.QueryRow(`SELECT EXISTS (SELECT 1 FROM retired_pods WHERE name = ?)`, pod).Scan(&retired)
	if retired {
		return resource.ErrPodExists
	}
	return err
}
