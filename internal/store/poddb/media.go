package poddb

import (
	"context"
	"encoding/hex"

	"github.com/nostrpod/nostrpod/internal/api/blossom"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

// MediaIndex finds the files in pods' media/ containers by name and by date. It
// implements blossom.Index, and knows neither their contents nor who may read them.
type MediaIndex struct{ db *store.DB }

// NewMediaIndex returns the index in db.
func NewMediaIndex(db *store.DB) *MediaIndex { return &MediaIndex{db} }

// Holders implements blossom.Index. A pod whose name begins with a dot is an
// import under way.
func (d *MediaIndex) Holders(ctx context.Context, hash resource.Hash) ([]podfs.Name, error) {
	return d.db.All(ctx, store.OneColumn[podfs.Name], `SELECT p.name FROM resources r`+d.db.IndexHint(`media_by_name`)+`
		CROSS JOIN pods p WHERE p.id = r.pod AND r.container = '/media/' AND r.name = ? AND p.name NOT LIKE '.%'
		ORDER BY r.version`, hex.EncodeToString(hash[:]))
}

// Newest implements blossom.Index.
func (d *MediaIndex) Newest(ctx context.Context, name podfs.Name, since int64, before blossom.Position, limit int) ([]resource.Hash, error) {
	found, err := d.db.All(ctx, store.OneColumn[[]byte], `SELECT `+d.db.Pick(`unhex(name)`, `decode(name, 'hex')`)+` FROM resources`+d.db.IndexHint(`media_by_date`)+`
		WHERE container = '/media/' AND pod = (SELECT id FROM pods WHERE name = ?) AND modified >= ? AND (modified, name) < (?, ?)
		AND length(name) = 64 AND ltrim(name, '0123456789abcdef') = '' ORDER BY modified DESC, name DESC LIMIT ?`,
		name, since, before.Uploaded, hex.EncodeToString(before.Hash[:]), limit)
	hashes := make([]resource.Hash, len(found))
	for i, hash := range found {
		hashes[i] = resource.Hash(hash)
	}
	return hashes, err
}
