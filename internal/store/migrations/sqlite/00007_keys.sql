-- +goose Up

-- What is known of an account's keys beyond its profile.
CREATE TABLE key_records (
    account     TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    fingerprint TEXT NOT NULL,
    state       TEXT NOT NULL,    -- listed, unlinked, removed or revoked
    since       INTEGER NOT NULL, -- the version of the write that began this state; 0 for the first profile
    adoptable   INTEGER NOT NULL, -- 1 if its holder may sign in by naming the account
    PRIMARY KEY (account, fingerprint)
) STRICT, WITHOUT ROWID;

-- The highest number that an entry such as #nostr-key-3 has had.
CREATE TABLE key_names (
    account TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    kind    TEXT NOT NULL,
    number  INTEGER NOT NULL,
    PRIMARY KEY (account, kind)
) STRICT, WITHOUT ROWID;

-- When the key stops or stopped being usable in the profile; NULL for never.
ALTER TABLE account_keys ADD COLUMN ends_at INTEGER;

-- The documents on this server in which each ACL names groups. Paths and URLs are
-- hashed, because these rows count against no quota.
CREATE TABLE acl_groups (
    pod          INTEGER NOT NULL REFERENCES pods ON DELETE CASCADE,
    acl          BLOB NOT NULL,
    document     BLOB NOT NULL,
    reads_within INTEGER NOT NULL, -- see resource.GroupUse
    PRIMARY KEY (pod, acl, document)
) STRICT, WITHOUT ROWID;
CREATE INDEX acl_groups_by_document ON acl_groups (document, pod);

-- The tables above are filled from documents, which SQL cannot read. The server does
-- that for each account listed here when it starts.
CREATE TABLE unindexed_accounts (
    account TEXT PRIMARY KEY REFERENCES accounts ON DELETE CASCADE
) STRICT, WITHOUT ROWID;
INSERT INTO unindexed_accounts SELECT name FROM accounts;
