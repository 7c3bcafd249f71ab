-- +goose Up
-- The twin in ../sqlite explains the tables.

CREATE TABLE key_records (
    account     TEXT COLLATE "C" NOT NULL REFERENCES accounts ON DELETE CASCADE,
    fingerprint TEXT COLLATE "C" NOT NULL,
    state       TEXT COLLATE "C" NOT NULL,
    since       BIGINT NOT NULL,
    adoptable   BIGINT NOT NULL,
    PRIMARY KEY (account, fingerprint)
);

CREATE TABLE key_names (
    account TEXT COLLATE "C" NOT NULL REFERENCES accounts ON DELETE CASCADE,
    kind    TEXT COLLATE "C" NOT NULL,
    number  BIGINT NOT NULL,
    PRIMARY KEY (account, kind)
);

ALTER TABLE account_keys ADD COLUMN ends_at BIGINT;

CREATE TABLE acl_groups (
    pod          BIGINT NOT NULL REFERENCES pods ON DELETE CASCADE,
    acl          BYTEA NOT NULL,
    document     BYTEA NOT NULL,
    reads_within BIGINT NOT NULL,
    PRIMARY KEY (pod, acl, document)
);
CREATE INDEX acl_groups_by_document ON acl_groups (document, pod);

CREATE TABLE unindexed_accounts (
    account TEXT COLLATE "C" PRIMARY KEY REFERENCES accounts ON DELETE CASCADE
);
INSERT INTO unindexed_accounts SELECT name FROM accounts;
