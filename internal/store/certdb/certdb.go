// Package certdb keeps ACME's keys and certificates in the database, so that
// nodes share them and answer each other's challenges.
package certdb

import (
	"context"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/certmagic"

	"github.com/nostrpod/nostrpod/internal/store"
)

// Storage implements certmagic.Storage, where its methods are described. It must be closed.
type Storage struct {
	db *store.DB

	mu   sync.Mutex
	held map[string]func() error // releases the lock of that name; the map is nil after Close
}

// New returns the storage in db.
func New(db *store.DB) *Storage { return &Storage{db: db, held: map[string]func() error{}} }

// atOrBelow selects a file, or everything in a folder. The range works because "0" is the
// character after "/".
const atOrBelow = ` FROM acme_files WHERE (path = ?1 OR (path > ?1 || '/' AND path < ?1 || '0'))`

// Store implements certmagic.Storage.
func (s *Storage) Store(ctx context.Context, key string, value []byte) error {
	return s.db.Exec(ctx, `INSERT INTO acme_files VALUES (?, ?, ?) ON CONFLICT (path) DO UPDATE SET content = excluded.content, modified = excluded.modified`,
		key, append([]byte{}, value...), time.Now().Unix())
}

// Load implements certmagic.Storage.
func (s *Storage) Load(ctx context.Context, key string) ([]byte, error) {
	content, err := s.db.One(ctx, store.OneColumn[[]byte], `SELECT content FROM acme_files WHERE path = ?`, key)
	if content == nil {
		return nil, orMissing(err)
	}
	return *content, nil
}

// Delete implements certmagic.Storage.
func (s *Storage) Delete(ctx context.Context, key string) error {
	return s.db.Exec(ctx, `DELETE`+atOrBelow, key)
}

// Exists implements certmagic.Storage.
func (s *Storage) Exists(ctx context.Context, key string) bool {
	_, err := s.Stat(ctx, key)
	return err == nil
}

// Stat implements certmagic.Storage.
func (s *Storage) Stat(ctx context.Context, key string) (certmagic.KeyInfo, error) {
	var modified int64
	info, err := s.db.One(ctx, func(i *certmagic.KeyInfo) []any { return []any{&i.Key, &i.Size, &modified} },
		`SELECT path, length(content), modified`+atOrBelow+` ORDER BY path LIMIT 1`, key)
	switch {
	case info == nil:
		return certmagic.KeyInfo{}, orMissing(err)
	case info.Key != key:
		return certmagic.KeyInfo{Key: key}, nil
	}
	info.Modified, info.IsTerminal = time.Unix(modified, 0), true
	return *info, nil
}

// List implements certmagic.Storage.
func (s *Storage) List(ctx context.Context, folder string, recursive bool) (keys []string, err error) {
	folder = strings.TrimSuffix(folder, "/")
	paths, err := s.db.All(ctx, store.OneColumn[string], `SELECT path`+atOrBelow+` OR ?1 = ''`, folder)
	if len(paths) == 0 {
		return nil, orMissing(err)
	}
	for _, path := range paths {
		for end := len(folder) + 1; end <= len(path); end++ {
			if end == len(path) || path[end] == '/' {
				if keys = append(keys, path[:end]); !recursive {
					break
				}
			}
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys), nil
}

func orMissing(err error) error {
	if err == nil {
		return fs.ErrNotExist
	}
	return err
}
