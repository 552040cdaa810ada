-- The ordered tables, which all have one shape, are made by schema.go.

CREATE TABLE cortex.store (
    schema_version integer NOT NULL,
    epoch          uuid    NOT NULL
);

-- Locking this table is the right to write. Unlike an advisory lock it takes a
-- privilege, and having no rows it never meets autovacuum.
CREATE TABLE cortex.write_lock ();

-- This tells a host that lost its connection during a commit whether the
-- commit happened.
CREATE TABLE cortex.writers (
    id           uuid        PRIMARY KEY,
    last_commit  bigint      NOT NULL,
    committed_at timestamptz NOT NULL
);

CREATE UNLOGGED TABLE cortex.hosts (
    id         uuid        PRIMARY KEY,
    pid        integer     NOT NULL,
    seen_at    timestamptz NOT NULL,
    info       bytea       NOT NULL
);

-- Streams are kept for different times, so each has months of its own.
CREATE TABLE cortex.audit (
    stream    text        COLLATE "C" NOT NULL,
    seq       bigint      NOT NULL CHECK (seq > 0),
    time      timestamptz NOT NULL,
    id_suffix text        COLLATE "C",
    actor     text        COLLATE "C",
    target    text        COLLATE "C",
    related   text[]      COLLATE "C",
    denied    boolean     NOT NULL,
    hash      bytea       NOT NULL,
    record    text,
    sealed    bytea,
    PRIMARY KEY (seq, time, stream),
    CHECK ((record IS NULL) <> (sealed IS NULL))
) PARTITION BY LIST (stream);

CREATE INDEX by_time    ON cortex.audit (time);
CREATE INDEX by_id      ON cortex.audit (id_suffix);
CREATE INDEX by_actor   ON cortex.audit (actor, seq);
CREATE INDEX by_target  ON cortex.audit (target, seq);
CREATE INDEX by_denied  ON cortex.audit (seq) WHERE denied;
CREATE INDEX by_related ON cortex.audit USING gin (related) WITH (fastupdate = off) WHERE related IS NOT NULL;

CREATE FUNCTION cortex.refuse_update() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    resealed record := OLD;
BEGIN
    -- Key rotation swaps one ciphertext for another, and nothing else.
    resealed.sealed := NEW.sealed;
    IF current_setting('cortex.resealing', true) = 'on' AND OLD.sealed IS NOT NULL AND NEW IS NOT DISTINCT FROM resealed THEN
        RETURN NEW;
    END IF;
    RAISE EXCEPTION 'audit records cannot be changed' USING ERRCODE = 'restrict_violation';
END $$;

CREATE TRIGGER refuse_update BEFORE UPDATE ON cortex.audit
    FOR EACH ROW EXECUTE FUNCTION cortex.refuse_update();

-- Attaching a table, unlike CREATE TABLE ... PARTITION OF, does not wait for
-- readers, so a new month does not put every writer behind a backup.
CREATE FUNCTION cortex.add_month(stream text, month timestamptz) RETURNS void LANGUAGE plpgsql
SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
DECLARE
    parent text := 'audit_' || stream;
    leaf   text := parent || to_char(month, '_YYYY_MM');
BEGIN
    IF EXISTS (SELECT FROM pg_class WHERE relname = leaf::name AND relnamespace = 'cortex'::regnamespace) THEN
        RETURN;
    END IF;
    IF NOT EXISTS (SELECT FROM pg_class WHERE relname = parent::name AND relnamespace = 'cortex'::regnamespace) THEN
        EXECUTE format('CREATE TABLE cortex.%I (LIKE cortex.audit INCLUDING CONSTRAINTS) PARTITION BY RANGE (time)', parent);
        EXECUTE format('ALTER TABLE cortex.audit ATTACH PARTITION cortex.%I FOR VALUES IN (%L)', parent, stream);
    END IF;
    EXECUTE format('CREATE TABLE cortex.%I (LIKE cortex.audit INCLUDING CONSTRAINTS)', leaf);
    EXECUTE format('ALTER TABLE cortex.%I ATTACH PARTITION cortex.%I FOR VALUES FROM (%L) TO (%L)',
        parent, leaf, month, month + interval '1 month');
END $$;

-- A dropped table vanishes from snapshots that are already open, so every
-- reader locks cortex.audit first. Pruning gives them a moment to finish, and
-- otherwise deletes rows and leaves the empty months to the next time.
CREATE FUNCTION cortex.prune(pruned_stream text, through bigint) RETURNS void LANGUAGE plpgsql
SET lock_timeout = '250ms' AS $$
DECLARE
    leaf   regclass;
    newest bigint;
BEGIN
    BEGIN
        FOR leaf IN
            SELECT inhrelid FROM pg_inherits WHERE inhparent = to_regclass(format('cortex.%I', 'audit_' || pruned_stream))
        LOOP
            EXECUTE format('SELECT max(seq) FROM %s', leaf) INTO newest;
            IF coalesce(newest, 0) <= through THEN
                LOCK TABLE ONLY cortex.audit IN ACCESS EXCLUSIVE MODE;
                EXECUTE format('DROP TABLE %s', leaf);
            END IF;
        END LOOP;
    EXCEPTION WHEN lock_not_available OR dependent_objects_still_exist THEN
        NULL;
    END;
    DELETE FROM cortex.audit WHERE stream = pruned_stream AND seq <= through;
END $$;

-- jsonb cannot hold U+0000, which a caller may put in a record. The first
-- replacement keeps an escaped backslash from being taken for part of one.
CREATE VIEW cortex.audit_log AS
SELECT stream, seq, time,
       doc ->> 'id'                 AS id,
       actor,
       doc -> 'actor' ->> 'kind'    AS actor_kind,
       doc ->> 'operation'          AS operation,
       target,
       doc -> 'outcome' ->> 'status' AS status,
       doc -> 'outcome' ->> 'code'  AS code,
       denied,
       doc                          AS record
FROM (
    SELECT *, replace(replace(record, E'\\\\', E'\\u005c'), E'\\u0000', E'\\ufffd')::jsonb AS doc
    FROM cortex.audit WHERE record IS NOT NULL
) AS plain;
