// Package mediadb finds the files in pods' media/ containers by name and by date.
// It knows neither their contents nor who may read them.
package mediadb

import (
	"context"
	"encoding/hex"

	"github.com/nostrpod/nostrpod/internal/api/blossom"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/pod"
)

// DB implements blossom.Index.
type DB struct{ db *store.DB }

// New returns the index in db.
func New(db *store.DB) *DB { return &DB{db} }

// Holders implements blossom.Index. A pod whose name begins with a dot is an
// import under way.
func (d *DB) Holders(ctx context.Context, hash resource.Hash) ([]pod.Name, error) {
	return store.All(ctx, d.db, store.Itself[pod.Name], `SELECT p.name FROM resources r`+d.db.Using(`media_by_name`)+`
		CROSS JOIN pods p WHERE p.id = r.pod AND r.container = '/media/' AND r.name = ? AND p.name NOT LIKE '.%'
		ORDER BY r.version`, hex.EncodeToString(hash[:]))
}

// Newest implements blossom.Index.
func (d *DB) Newest(ctx context.Context, name pod.Name, since int64, before blossom.Position, limit int) ([]resource.Hash, error) {
	found, err := store.All(ctx, d.db, store.Itself[[]byte], `SELECT `+d.db.Pick(`unhex(name)`, `decode(name, 'hex')`)+` FROM resources`+d.db.Using(`media_by_date`)+`
		WHERE container = '/media/' AND pod = (SELECT id FROM pods WHERE name = ?) AND modified >= ? AND (modified, name) < (?, ?)
		AND length(name) = 64 AND ltrim(name, '0123456789abcdef') = '' ORDER BY modified DESC, name DESC LIMIT ?`,
		name, since, before.Uploaded, hex.EncodeToString(before.Hash[:]), limit)
	hashes := make([]resource.Hash, len(found))
	for i, hash := range found {
		hashes[i] = resource.Hash(hash)
	}
	return hashes, err
}
