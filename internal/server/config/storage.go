package config

import (
	"errors"
	"strings"

	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

// Storage says where the data is, for every command that opens it.
type Storage struct {
	Data                string      `common:"" setting:"" default:"data" placeholder:"DIR" help:"Folder for the database and large files. If both --database and --blobs are set, it holds only temporary files."`
	Database            DatabaseURL `common:"" setting:"" placeholder:"URL" help:"Use PostgreSQL instead of SQLite, given as postgres://user@host/name."`
	DatabaseDirect      DatabaseURL `setting:"" placeholder:"URL" help:"Direct URL of PostgreSQL, needed if --database names a connection pooler such as pgbouncer."`
	DatabaseConnections int         `setting:"" default:"18" help:"Most connections to PostgreSQL for queries. Each node opens up to six more for other work."`

	Blobs blob.Location `common:"" setting:"" placeholder:"DIR|s3://BUCKET/PREFIX" help:"Store large files outside --data: in S3, or in a folder that all nodes share."`
}

// Postgres returns the connection settings. Their URL is empty if the database is SQLite.
func (s *Storage) Postgres() store.Postgres {
	return store.Postgres{URL: string(s.Database), Direct: string(s.DatabaseDirect), Connections: s.DatabaseConnections}
}

// DatabaseURL names a PostgreSQL database, and may hold its password.
type DatabaseURL string

// UnmarshalText never quotes the text in its error, because it may hold a password.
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

// String returns the URL without any part that could be a password.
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
func (s *Storage) Check() (errs []error) {
	if s.Data == "" {
		errs = append(errs, errors.New("--data: must name a folder"))
	}
	if s.Database == "" && s.DatabaseDirect != "" {
		errs = append(errs, errors.New("--database-direct: needs --database"))
	}
	if s.DatabaseConnections < 4 {
		errs = append(errs, errors.New("--database-connections: must be 4 or more"))
	}
	return errs
}
