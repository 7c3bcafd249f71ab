package store

import (
	"context"
	"crypto/rand"
)

// Fact names something that is recorded about the installation as a whole.
type Fact string

const factSecret Fact = "secret"

// Fact returns "" if nothing is recorded.
func (db *DB) Fact(ctx context.Context, name Fact) (string, error) {
	value, err := db.One(ctx, OneColumn[string], `SELECT value FROM server WHERE name = ?`, name)
	if value == nil {
		return "", err
	}
	return *value, nil
}

// SetFact stores a fact.
func (db *DB) SetFact(ctx context.Context, name Fact, value string) error {
	return db.Exec(ctx, `INSERT INTO server VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value`, name, value)
}

// DeleteFact removes a fact.
func (db *DB) DeleteFact(ctx context.Context, name Fact) error {
	return db.Exec(ctx, `DELETE FROM server WHERE name = ?`, name)
}

// Secret returns a random key that is made once for the installation.
func (db *DB) Secret(ctx context.Context) ([]byte, error) {
	if err := db.Exec(ctx, `INSERT INTO server VALUES (?, ?) ON CONFLICT DO NOTHING`, factSecret, rand.Text()+rand.Text()); err != nil {
		return nil, err
	}
	secret, err := db.Fact(ctx, factSecret)
	return []byte(secret), err
}
