-- +goose Up

-- An app or a script that may act as an account, with the limit on all of its grants.
CREATE TABLE apps (
    account    TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    id         TEXT NOT NULL,    -- "site:" and a site, or "client:" and a client id
    client     TEXT NOT NULL,    -- the one that signed in last
    name       TEXT NOT NULL,
    site       TEXT NOT NULL,    -- where the app was sent its code; empty for a script
    folder     TEXT NOT NULL,    -- the one container that it may use; empty for all
    read_only  INTEGER NOT NULL,
    created_at INTEGER NOT NULL, -- of the newest consent
    used_at    INTEGER NOT NULL, -- zero if no use is recorded
    PRIMARY KEY (account, id)
) STRICT;

-- Each consent gets the id of its app. Scripts, Client ID documents and native apps on a
-- port that they did not register are known by their client id. So is a client with a grant
-- whose code went elsewhere than to the site of its last consent, since that grant must not
-- get the site's limit. A site is cut to a length that PostgreSQL can index.
CREATE TABLE old_consents AS
SELECT consents.*, CASE
        WHEN site = '' OR client LIKE '%://%' THEN 'client:' || client
        WHEN site LIKE 'http://%' AND metadata LIKE '%"application_type":"native"%'
            AND instr(metadata, '"' || site || '/') + instr(metadata, '"' || site || '?') + instr(metadata, '"' || site || '"') = 0
            THEN 'client:' || client
        WHEN EXISTS (SELECT 1 FROM grants WHERE grants.account = consents.account AND grants.client = consents.client
            AND site NOT LIKE '%: (%' AND instr(lower(state), '"redirect_uri":"') > 0
            AND instr(replace(replace(replace(lower(state), 'https://', ''), '?', '/'), '","', '/'), 'redirect_uri":"' || lower(site) || '/') = 0)
            THEN 'client:' || client
        ELSE 'site:' || substr(site, 1, 600)
    END AS app,
    CASE WHEN metadata LIKE '%"secret_hash":%' THEN 1 ELSE 0 END AS has_secret,
    coalesce((SELECT via FROM grants WHERE grants.account = consents.account AND grants.client = consents.client
        ORDER BY coalesce(state ->> 'auth_time', 0) DESC, expires_at DESC LIMIT 1), '') AS via
FROM consents LEFT JOIN clients ON clients.id = consents.client;

-- The newest consent's limit wins. Of several in one second the deepest folder wins, and it
-- is read-only if any of them is.
INSERT INTO apps
SELECT account, app, client, name, site, folder, any_read_only, created_at, 0 FROM (
    SELECT *, max(read_only) OVER (PARTITION BY account, app, created_at) AS any_read_only,
        row_number() OVER (PARTITION BY account, app ORDER BY created_at DESC, length(folder) DESC, client) AS place
    FROM old_consents
) AS ranked WHERE place = 1;

CREATE TABLE old_grants AS SELECT grants.*, app, grants.via AS consent_via FROM grants JOIN old_consents USING (account, client);
DROP TABLE grants;
DROP TABLE consents;

-- One answer on the consent page. It lets a like request get its code without the page.
CREATE TABLE consents (
    id           INTEGER PRIMARY KEY,
    account      TEXT NOT NULL,
    app          TEXT NOT NULL,
    client       TEXT NOT NULL,
    has_secret   INTEGER NOT NULL,
    site         TEXT NOT NULL,
    redirect_uri TEXT NOT NULL, -- empty if it is not known
    via          TEXT NOT NULL, -- the credential of the session that answered; empty if it is not known
    FOREIGN KEY (account, app) REFERENCES apps ON DELETE CASCADE
) STRICT;
CREATE INDEX consents_by_app ON consents (account, app);
CREATE INDEX consents_by_client ON consents (client);

INSERT INTO consents (account, app, client, has_secret, site, redirect_uri, via)
SELECT account, app, client, has_secret, site, '', via FROM old_consents WHERE site != '' ORDER BY created_at;

-- One sign-in of an app. Its tokens work for as long as the row is there.
CREATE TABLE grants (
    id           TEXT PRIMARY KEY,
    account      TEXT NOT NULL,
    client       TEXT NOT NULL,
    via          TEXT NOT NULL,
    code_hash    BLOB UNIQUE,
    refresh_hash BLOB UNIQUE,
    state        TEXT NOT NULL,    -- JSON
    version      INTEGER NOT NULL, -- so that a code or refresh token is redeemed once
    expires_at   INTEGER NOT NULL,
    app          TEXT NOT NULL,
    consent_via  TEXT NOT NULL,    -- differs from via if the consent was remembered
    FOREIGN KEY (account, app) REFERENCES apps ON DELETE CASCADE
) STRICT;
CREATE INDEX grants_by_app ON grants (account, app);
CREATE INDEX grants_by_client ON grants (client);
CREATE INDEX grants_by_expiry ON grants (expires_at);

INSERT INTO grants SELECT * FROM old_grants;
DROP TABLE old_grants;
DROP TABLE old_consents;
