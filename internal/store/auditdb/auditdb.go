// Package auditdb holds the SQL that looks for damage in a database.
package auditdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

// Audit reads one state of a database, which is fixed by its first query.
type Audit struct{ conn *sql.Conn }

// Run calls work with an Audit of view.
func Run(ctx context.Context, view *store.View, work func(Audit) error) error {
	if _, err := view.Conn.ExecContext(ctx, `BEGIN`); err != nil {
		return err
	}
	err := work(Audit{view.Conn})
	_, _ = view.Conn.ExecContext(context.WithoutCancel(ctx), `ROLLBACK`) // Damage may have ended it already.
	return err
}

// cost is what a resource counts against its pod's quota.
const cost = `256 + length(container) + length(name) + size`

// rules each select a sentence for every row that breaks them.
var rules = []string{
	// The search index keeps no copy of its text, so SQLite cannot compare the two.
	`SELECT 'the database: ' || integrity_check FROM pragma_integrity_check
	WHERE integrity_check NOT IN ('ok', 'malformed inverted index for FTS4 table main.event_words')`,

	`SELECT format('a row of %s refers to a missing row of %s', "table", parent) FROM pragma_foreign_key_check`,

	`SELECT format('%s%s%s should have %d bytes, and the database holds %d', p.name, container, r.name, size, coalesce(length(bytes), 0))
	FROM resources r JOIN pods p ON p.id = pod LEFT JOIN resource_bodies b ON b.id = body
	WHERE blob IS NULL AND size != coalesce(length(bytes), 0)`,

	`SELECT format('body %d belongs to no resource', id) FROM resource_bodies
	WHERE id NOT IN (SELECT body FROM resources WHERE body IS NOT NULL)`,

	// A name with a dot is an import under way. An ACL may precede its subject.
	`SELECT format('%s%s has members, and is missing', p.name, container) FROM (
		SELECT pod, container FROM resources WHERE container != '' AND NOT auxiliary
		EXCEPT SELECT pod, container || name FROM resources
	) JOIN pods p ON p.id = pod WHERE p.name NOT GLOB '.*'`,

	`SELECT format('%s is charged %d bytes, %d for its inbox, and holds %d and %d', name, used, inbox_used, total, inbox) FROM pods JOIN (
		SELECT pod, sum(` + cost + `) AS total, sum(iif(container || name GLOB '/inbox/*', ` + cost + `, 0)) AS inbox
		FROM resources GROUP BY pod
	) ON id = pod WHERE name NOT GLOB '.*' AND (used, inbox_used) != (total, inbox)`,

	`SELECT format('the account %s has no pod', name) FROM accounts WHERE name NOT IN (SELECT name FROM pods)`,

	`SELECT DISTINCT format('event %d is gone, and its tags are not', seq) FROM event_tags WHERE seq NOT IN (SELECT seq FROM events)`,
}

// Faults reports each way in which the database contradicts itself.
func (a Audit) Faults(ctx context.Context, report func(string)) (err error) {
	for _, rule := range rules {
		var fault string
		err = errors.Join(err, a.each(ctx, rule, func() error { report(fault); return nil }, &fault))
	}
	return err
}

// Blob is a file that resources use.
type Blob struct {
	Hash resource.Hash
	Size int64
	// User is the pod and path of one of them.
	User string
}

// Blobs visits each blob in use, in the order of their hashes.
func (a Audit) Blobs(ctx context.Context, visit func(Blob) error) error {
	var b Blob
	var hash []byte
	return a.each(ctx, `SELECT blob, max(size), p.name || container || r.name FROM resources r JOIN pods p ON p.id = pod
		WHERE blob IS NOT NULL GROUP BY blob ORDER BY blob`, func() error {
		if copy(b.Hash[:], hash) != len(b.Hash) {
			return fmt.Errorf("%s names its file by %x, which is no hash", b.User, hash)
		}
		return visit(b)
	}, &hash, &b.Size, &b.User)
}

// Knows reports whether a blob is in use, or is listed to be looked at by a sweep.
func (a Audit) Knows(ctx context.Context, blob resource.Hash) (known bool, err error) {
	err = a.conn.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM resources WHERE blob = ?1) OR EXISTS (SELECT 1 FROM loose_blobs WHERE blob = ?1)`,
		blob[:]).Scan(&known)
	return known, err
}

// Events visits each stored event. The JSON is valid only during the call.
func (a Audit) Events(ctx context.Context, visit func(seq int64, json []byte)) error {
	var seq int64
	var json sql.RawBytes
	return a.each(ctx, `SELECT seq, json FROM events`, func() error { visit(seq, json); return nil }, &seq, &json)
}

// Totals are the sizes of a database.
type Totals struct {
	Pods      int64 `json:"pods"`
	Resources int64 `json:"resources"`
	Events    int64 `json:"events"`
}

// Totals counts rows.
func (a Audit) Totals(ctx context.Context) (t Totals, err error) {
	err = a.conn.QueryRowContext(ctx, `SELECT (SELECT count(*) FROM pods WHERE name NOT GLOB '.*'), (SELECT count(*) FROM resources), (SELECT count(*) FROM events)`).
		Scan(&t.Pods, &t.Resources, &t.Events)
	return t, err
}

// each asks ctx itself, since the driver would start a goroutine for every row.
func (a Audit) each(ctx context.Context, query string, visit func() error, fields ...any) error {
	rows, err := a.conn.QueryContext(context.WithoutCancel(ctx), query)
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
