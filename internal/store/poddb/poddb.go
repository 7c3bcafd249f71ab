// Package poddb is the resource.Store on the database.
package poddb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

// DB implements resource.Store, where its methods are described.
type DB struct {
	db     *store.DB
	clocks clocks
}

// Open returns the pods in db. Its writes join an enclosing store transaction.
func Open(ctx context.Context, db *store.DB) (*DB, error) {
	if db.Shared() {
		return &DB{db: db, clocks: newQueriedClocks(db)}, nil
	}
	clocks, err := openSharedClocks(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("open the pods: %w", err)
	}
	return &DB{db: db, clocks: clocks}, nil
}

// Snapshot implements resource.Store.
func (d *DB) Snapshot(ctx context.Context, read func(context.Context) error) error {
	return d.db.Read(ctx, read)
}

// Pod implements resource.Reader.
func (d *DB) Pod(ctx context.Context, name string) (pod resource.Pod, err error) {
	err = d.db.QueryRow(ctx, `SELECT id, version, layout, used, inbox_used, quota FROM pods WHERE name = ?`, name).
		Scan((*int64)(&pod.ID), (*int64)(&pod.Version), (*int64)(&pod.Layout), &pod.Total, &pod.Inbox, &pod.Quota)
	if errors.Is(err, sql.ErrNoRows) {
		err = resource.ErrNoPod
	}
	return pod, err
}

// Pods implements resource.Reader.
func (d *DB) Pods(ctx context.Context, limit int) ([]string, error) {
	return collect(ctx, d, scanName, `SELECT name FROM pods WHERE NOT `+isDraft+` ORDER BY id LIMIT ?`, limit)
}

// PodsListing implements resource.Reader.
func (d *DB) PodsListing(ctx context.Context, key [32]byte) ([]string, error) {
	return collect(ctx, d, scanName,
		`SELECT name FROM profile_keys JOIN pods ON id = pod WHERE pubkey = ? ORDER BY pod`, key[:])
}

func scanName(rows *sql.Rows, name *string) error { return rows.Scan(name) }

const (
	columns = `media_type, size, modified, version, blob`
	atPath  = ` WHERE pod = ? AND container = ? AND name = ?`
)

// Get implements resource.Reader.
func (d *DB) Get(ctx context.Context, pod resource.PodID, path resource.Path) (*resource.Resource, error) {
	r := &resource.Resource{Path: path}
	return d.find(ctx, pod, r, `SELECT `+columns+`, bytes FROM resources LEFT JOIN resource_bodies ON id = body`+atPath, &r.Inline)
}

// Stat implements resource.Reader.
func (d *DB) Stat(ctx context.Context, pod resource.PodID, path resource.Path) (*resource.Resource, error) {
	return d.find(ctx, pod, &resource.Resource{Path: path}, `SELECT `+columns+` FROM resources`+atPath)
}

func (d *DB) find(ctx context.Context, pod resource.PodID, r *resource.Resource, query string, more ...any) (*resource.Resource, error) {
	container, name := r.Path.Split()
	err := scanResource(d.db.QueryRow(ctx, query, int64(pod), container.String(), name).Scan, r, more...)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	return r, err
}

func scanResource(scan func(...any) error, r *resource.Resource, more ...any) error {
	var modified int64
	var blob []byte
	if err := scan(append([]any{&r.MediaType, &r.Size, &modified, (*int64)(&r.Version), &blob}, more...)...); err != nil {
		return err
	}
	if r.Modified = time.Unix(modified, 0); blob != nil {
		r.Blob = (*resource.Hash)(blob)
	}
	return nil
}

// Members implements resource.Reader.
func (d *DB) Members(ctx context.Context, pod resource.PodID, container resource.Path, after string, limit int) ([]resource.Member, error) {
	var modified int64
	return collect(ctx, d, func(rows *sql.Rows, m *resource.Member) error {
		err := rows.Scan(&m.Name, &m.MediaType, &m.Size, &modified)
		m.Modified = time.Unix(modified, 0)
		return err
	}, `SELECT name, media_type, size, modified FROM resources
		WHERE pod = ? AND container = ? AND name > ? AND auxiliary = 0 ORDER BY name LIMIT ?`,
		int64(pod), container.String(), after, limit)
}

// Auxiliaries implements resource.Reader.
func (d *DB) Auxiliaries(ctx context.Context, pod resource.PodID, container resource.Path) ([]*resource.Resource, error) {
	return collect(ctx, d, func(rows *sql.Rows, into **resource.Resource) (err error) {
		var name string
		*into = &resource.Resource{}
		if err = scanResource(rows.Scan, *into, &name); err == nil {
			(*into).Path, err = resource.ParsePath(container.String() + name)
		}
		return err
	}, `SELECT `+columns+`, name FROM resources WHERE pod = ? AND container = ? AND auxiliary = 1`, int64(pod), container.String())
}

func collect[T any](ctx context.Context, d *DB, scan func(*sql.Rows, *T) error, query string, args ...any) ([]T, error) {
	rows, err := d.db.Query(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		all = append(all, *new(T))
		if err := scan(rows, &all[len(all)-1]); err != nil {
			return nil, err
		}
	}
	return all, rows.Err()
}
