// Package auditdb holds the SQL that looks for damage in a database.
package auditdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

// Audit runs checks on a View. Inside View.Read, they all see the same snapshot.
type Audit struct{ view *store.View }

// Of returns the Audit of view.
func Of(view *store.View) Audit { return Audit{view} }

// cost is what a resource counts against its pod's quota.
const cost = `256 + length(container) + length(name) + size`

// sqliteRules are needed only on SQLite. PostgreSQL enforces them itself, or leaves them to
// pg_amcheck.
var sqliteRules = []string{
	// The search index keeps no copy of its text, so SQLite cannot compare the two.
	`SELECT 'the database: ' || integrity_check FROM pragma_integrity_check
	WHERE integrity_check NOT IN ('ok', 'malformed inverted index for FTS4 table main.event_words')`,

	`SELECT format('a row of %s refers to a missing row of %s', "table", parent) FROM pragma_foreign_key_check`,
}

// rules are queries that return one message for every row that breaks them.
var rules = []string{
	`SELECT format('%s%s%s should have %s bytes, and the database holds %s', p.name, container, r.name, size, coalesce(length(bytes), 0))
	FROM resources r JOIN pods p ON p.id = pod LEFT JOIN resource_bodies b ON b.id = body
	WHERE blob IS NULL AND size != coalesce(length(bytes), 0)`,

	`SELECT format('body %s belongs to no resource', id) FROM (SELECT id FROM resource_bodies EXCEPT SELECT body FROM resources) unused`,

	// A pod whose name begins with a dot is an import in progress. An ACL may exist before the
	// resource that it protects.
	`SELECT format('%s%s has members, and is missing', p.name, container) FROM (
		SELECT pod, container FROM resources WHERE container != '' AND auxiliary = 0
		EXCEPT SELECT pod, container || name FROM resources
	) missing JOIN pods p ON p.id = pod WHERE p.name NOT LIKE '.%'`,

	`SELECT format('%s is charged %s bytes, %s for its inbox, and holds %s and %s', name, used, inbox_used, total, inbox) FROM pods JOIN (
		SELECT pod, sum(` + cost + `) AS total, sum(CASE substr(container || name, 1, 7) WHEN '/inbox/' THEN ` + cost + ` ELSE 0 END) AS inbox
		FROM resources GROUP BY pod
	) sums ON id = pod WHERE name NOT LIKE '.%' AND (used, inbox_used) != (total, inbox)`,

	`SELECT format('the account %s has no pod', name) FROM accounts a WHERE NOT EXISTS (SELECT 1 FROM pods WHERE name = a.name)`,

	`SELECT DISTINCT format('event %s is gone, and its tags are not', seq) FROM event_tags t WHERE NOT EXISTS (SELECT 1 FROM events WHERE seq = t.seq)`,
}

// Faults reports each way in which the database contradicts itself.
func (a Audit) Faults(ctx context.Context, report func(string)) (err error) {
	all := rules
	if !a.view.Shared() {
		all = slices.Concat(sqliteRules, rules)
	}
	for _, rule := range all {
		var fault string
		err = errors.Join(err, a.each(ctx, rule, nil, func() error { report(fault); return nil }, &fault))
	}
	return err
}

// Blob is a file that resources use.
type Blob struct {
	Hash resource.Hash
	Size int64
	// UsedBy is the pod and path of one resource that uses it.
	UsedBy string
}

// Blobs visits each blob in use, in the order of their hashes. It reads them in
// pages, because PostgreSQL would drop a query whose rows are read too slowly.
func (a Audit) Blobs(ctx context.Context, visit func(Blob) error) error {
	for hash := []byte{0}; ; {
		var page []Blob
		var b Blob
		err := a.each(ctx, `SELECT blob, max(size), min(p.name || container || r.name) FROM resources r JOIN pods p ON p.id = pod
			WHERE blob > ? GROUP BY blob ORDER BY blob LIMIT 1000`, []any{hash}, func() error {
			if copy(b.Hash[:], hash) != len(b.Hash) {
				return fmt.Errorf("%s names its file by %x, which is no hash", b.UsedBy, hash)
			}
			page = append(page, b)
			return nil
		}, &hash, &b.Size, &b.UsedBy)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, b := range page {
			if err := visit(b); err != nil {
				return err
			}
		}
	}
}

// BlobCount is how many Blobs would visit.
func (a Audit) BlobCount(ctx context.Context) (count int, err error) {
	err = a.view.Conn.QueryRowContext(ctx, `SELECT count(DISTINCT blob) FROM resources WHERE blob IS NOT NULL`).Scan(&count)
	return count, err
}

// IndexProgress returns the sequence numbers of the last event in the search index and of the
// newest event.
func IndexProgress(ctx context.Context, db *store.DB) (indexed, newest int, err error) {
	err = db.QueryRow(ctx, `SELECT indexed, (SELECT coalesce(max(seq), 0) FROM events) FROM event_progress`).Scan(&indexed, &newest)
	return indexed, newest, err
}

// KnowsBlob reports whether a blob is in use, or is listed to be looked at by a sweep.
func (a Audit) KnowsBlob(ctx context.Context, blob resource.Hash) (known bool, err error) {
	err = a.view.Conn.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM resources WHERE blob = ?1) OR EXISTS (SELECT 1 FROM loose_blobs WHERE blob = ?1)`,
		blob[:]).Scan(&known)
	return known, err
}

// Events visits each stored event. The JSON is valid only during the call.
func (a Audit) Events(ctx context.Context, visit func(seq int64, json []byte)) error {
	var seq int64
	var json sql.RawBytes
	return a.each(ctx, `SELECT seq, json FROM events`, nil, func() error { visit(seq, json); return nil }, &seq, &json)
}

// Totals are the sizes of a database.
type Totals struct {
	Pods      int64 `json:"pods"`
	Resources int64 `json:"resources"`
	Events    int64 `json:"events"`
}

// Totals counts rows.
func (a Audit) Totals(ctx context.Context) (t Totals, err error) {
	err = a.view.Conn.QueryRowContext(ctx, `SELECT (SELECT count(*) FROM pods WHERE name NOT LIKE '.%'), (SELECT count(*) FROM resources), (SELECT count(*) FROM events)`).
		Scan(&t.Pods, &t.Resources, &t.Events)
	return t, err
}

// each visits a query's rows. It checks ctx itself, because the driver would start a goroutine
// for every row if it were given a context that can end.
func (a Audit) each(ctx context.Context, query string, args []any, visit func() error, fields ...any) error {
	rows, err := a.view.Conn.QueryContext(context.WithoutCancel(ctx), query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := errors.Join(context.Cause(ctx), rows.Scan(fields...)); err != nil {
			return err
		}
		if err := visit(); err != nil {
			return err
		}
	}
	return rows.Err()
}
