package poddb

import (
	"context"
	"crypto/sha256"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// GroupReachesBeyond implements resource.GroupIndex.
func (d *DB) GroupReachesBeyond(ctx context.Context, q resource.GroupQuery) (reaches bool, err error) {
	which := `pod = ?2 AND reads_within < ?3`
	if q.OtherPods {
		which = `(pod != ?2 OR reads_within < ?3)`
	}
	err = d.db.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM acl_groups WHERE document = ?1 AND `+which+`)`,
		q.Document[:], int64(q.Pod), len(q.Folder.String())).Scan(&reaches)
	return reaches, err
}

func (e *editor) SetGroups(acl resource.Path, uses []resource.GroupUse) error {
	key := sha256.Sum256([]byte(acl.String()))
	if err := e.exec(`DELETE FROM acl_groups WHERE pod = ? AND acl = ?`, int64(e.before.ID), key[:]); err != nil {
		return err
	}
	for _, use := range uses {
		if err := e.exec(`INSERT INTO acl_groups VALUES (?, ?, ?, ?)`, int64(e.before.ID), key[:], use.Document[:], use.ReadsWithin); err != nil {
			return err
		}
	}
	return nil
}
