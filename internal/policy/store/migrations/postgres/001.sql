-- id stands for kind and key, which together may be too long for an index.
CREATE TABLE postern_objects (
    id    bytea PRIMARY KEY,
    kind  bytea NOT NULL,
    key   bytea NOT NULL,
    value bytea NOT NULL
);

-- A revision's batch, in one or more parts. The last revision is the head.
CREATE TABLE postern_log (
    revision bigint  NOT NULL,
    part     integer NOT NULL,
    nonce    text    NOT NULL,
    objects  bytea   NOT NULL,
    PRIMARY KEY (revision, part)
);

-- The empty store.
INSERT INTO postern_log VALUES (0, 0, '', '');
