package eventdb

import (
	"context"
	"database/sql"
	"math/bits"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// Count returns how many events match at least one of the queries, ignoring their
// limits. Public events are counted from the indexes alone.
func (s *Store) Count(ctx context.Context, queries ...events.Query) (int64, error) {
	counted := map[int64]uint64{} // a bit for each seq
	for _, q := range queries {
		if q.Impossible() {
			continue
		}
		if q.Search != nil {
			if err := s.indexBacklog(ctx); err != nil {
				return 0, err
			}
		}
		p := s.newPlan(&q, spanOf(&q.Filter))
		s.hideExpired(p)
		p.slow = true
		query := p.wrap(`SELECT x.seq, CASE WHEN x.kind IN ` + privateKinds + ` THEN (SELECT json FROM events WHERE seq = x.seq) ELSE '' END FROM `)
		var seq int64
		var private string
		err := s.each(ctx, &q, p, query, func(rows *sql.Rows) (bool, error) {
			if err := rows.Scan(&seq, &private); err != nil {
				return false, err
			}
			if private != "" {
				if record, err := events.Decode(private); err != nil || !q.Reader.CanRead(record) {
					return err == nil, err
				}
			}
			counted[seq/64] |= 1 << (seq % 64)
			return true, nil
		})
		if err != nil {
			return 0, err
		}
	}
	var total int64
	for _, word := range counted {
		total += int64(bits.OnesCount64(word))
	}
	return total, nil
}

func (s *Store) hideExpired(p *plan) {
	p.add(` AND +x.seq NOT IN (SELECT seq FROM events WHERE expires_at <= ?)`, s.Now().Unix())
}
