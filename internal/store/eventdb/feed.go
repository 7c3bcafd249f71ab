package eventdb

import "context"

const (
	// feedAuthors is the fewest authors for which a filter counts as a feed.
	feedAuthors = 32
	// stepsPerSeek is how many index entries can be scanned in the time of one look-up.
	stepsPerSeek = 5
	// feedPause is how many feed queries skip scanRecent after it has failed to fill a
	// page.
	feedPause = 8
)

// scanRecent tries to fill a feed's page by scanning the newest events of all authors.
// If the feed's authors wrote a fair share of those, as on a community's relay, that
// is several times faster than looking up each author. It returns nil if it cannot
// fill the page.
func (c *cursor) scanRecent(ctx context.Context, within span, size int) ([]hit, error) {
	q := c.q
	steps := stepsPerSeek * len(q.Authors) * min(max(len(q.Kinds), 1), 8)
	if len(q.Authors) < feedAuthors || q.IDs != nil || q.Tags != nil || steps < size || c.store.recentScanPause.Add(-1) >= 0 {
		return nil, nil
	}
	p, rest := &plan{db: c.store.db, ordered: true, needsJoin: true}, q.Filter
	p.add(`(SELECT seq, place, kind, author_key FROM `)
	if len(q.Kinds) == 1 {
		p.add(byKind.from(p.db)+` AND kind = ?`, q.Kinds[0])
		rest.Kinds = nil
	} else {
		p.add(byTime.from(p.db))
	}
	p.add(` AND place BETWEEN ? AND ? ORDER BY place DESC LIMIT ?) x WHERE true`, within.low, within.high, steps)
	p.addConditions(&rest)
	p.hidePrivate(q)
	page, full, err := c.hits(ctx, p, p.byPlace(size), size)
	if !full {
		c.store.recentScanPause.Store(feedPause)
		return nil, err
	}
	return page, err
}
