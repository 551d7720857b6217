CREATE TABLE postern_objects (
    kind  BLOB NOT NULL,
    key   BLOB NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (kind, key)
) STRICT;

-- A revision's batch, in one or more parts. The last revision is the head.
CREATE TABLE postern_log (
    revision INTEGER NOT NULL,
    part     INTEGER NOT NULL,
    nonce    TEXT    NOT NULL,
    objects  BLOB    NOT NULL,
    PRIMARY KEY (revision, part)
) STRICT;

-- The empty store.
INSERT INTO postern_log VALUES (0, 0, '', x'');
