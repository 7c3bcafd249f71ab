-- +goose Up

-- An account owns the pod of the same name.
CREATE TABLE accounts (
    name          TEXT PRIMARY KEY,
    email         TEXT UNIQUE, -- in lower case
    password_hash TEXT,        -- argon2id, in PHC string form
    created_at    INTEGER NOT NULL
) STRICT;

-- Nostr keys whose holders signed for an account. Unlike a key that a profile
-- merely lists, one of these belongs to a single account.
CREATE TABLE account_keys (
    pubkey     BLOB PRIMARY KEY,
    account    TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    created_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX account_keys_by_account ON account_keys (account);

-- Invites and Bearer tokens are kept as SHA-256 hashes.
CREATE TABLE invites (
    hash       BLOB PRIMARY KEY,
    founding   INTEGER NOT NULL, -- 1 for the invite printed at start
    created_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE bearer_tokens (
    hash       BLOB PRIMARY KEY,
    account    TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    expires_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX bearer_tokens_by_account ON bearer_tokens (account, expires_at);

-- Single-use credentials that must not be accepted again before they expire.
CREATE TABLE spent_tokens (
    expires_at INTEGER NOT NULL,
    hash       BLOB NOT NULL,
    PRIMARY KEY (expires_at, hash)
) STRICT, WITHOUT ROWID;
