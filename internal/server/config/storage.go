package config

import (
	"errors"
	"strings"

	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

// Storage says where the data is, for every command that opens it.
type Storage struct {
	Data                string      `setting:"" default:"data" placeholder:"DIR" help:"Folder for the database and large files; with --database and --blobs, only for temporary files."`
	Database            DatabaseURL `setting:"" placeholder:"URL" help:"PostgreSQL, as postgres://user@host/name, in place of SQLite."`
	DatabaseDirect      DatabaseURL `setting:"" placeholder:"URL" help:"PostgreSQL itself, if --database names a pooler such as pgbouncer."`
	DatabaseConnections int         `setting:"" default:"18" help:"Most connections to PostgreSQL for queries; a node opens up to six more."`

	Blobs blob.Location `setting:"" placeholder:"DIR|s3://BUCKET/PREFIX" help:"Where large files are, if not in --data: S3, or a folder that all nodes share."`
}

// Postgres has no URL if the database is SQLite.
func (s *Storage) Postgres() store.Postgres {
	return store.Postgres{URL: string(s.Database), Direct: string(s.DatabaseDirect), Connections: s.DatabaseConnections}
}

// DatabaseURL names a PostgreSQL database, and may hold its password.
type DatabaseURL string

// UnmarshalText never repeats the text.
func (u *DatabaseURL) UnmarshalText(text []byte) error {
	url := strings.TrimSpace(string(text))
	scheme, rest, _ := strings.Cut(url, "://")
	switch strings.ToLower(scheme) {
	case "":
		*u = ""
	case "postgres", "postgresql":
		*u = DatabaseURL("postgres://" + rest)
	default:
		return errors.New("must be a URL such as postgres://user@host/name; leave it out for SQLite")
	}
	return nil
}

// String leaves out whatever could be a password.
func (u DatabaseURL) String() string {
	rest, given := strings.CutPrefix(string(u), "postgres://")
	if !given {
		return ""
	}
	rest, _, _ = strings.Cut(rest[strings.LastIndexByte(rest, '@')+1:], "?")
	if strings.Contains(string(u), "password=") {
		rest = "…"
	}
	return "postgres://" + rest
}

// Check returns every fault in the settings.
func (s *Storage) Check() (faults []error) {
	if s.Data == "" {
		faults = append(faults, errors.New("--data: must name a folder"))
	}
	if s.Database == "" && s.DatabaseDirect != "" {
		faults = append(faults, errors.New("--database-direct: needs --database"))
	}
	if s.DatabaseConnections < 4 {
		faults = append(faults, errors.New("--database-connections: must be 4 or more"))
	}
	return faults
}
