-- Version 1 of the tables. The lock keeps two plants from making them at once.
SELECT pg_advisory_xact_lock(hashtext('vigia_progress'));

CREATE TABLE IF NOT EXISTS vigia_samples (
    time timestamptz NOT NULL, plant text NOT NULL, tag text NOT NULL, value double precision, text text, quality text NOT NULL
);
CREATE INDEX IF NOT EXISTS vigia_samples_by_tag ON vigia_samples (plant, tag, time);

CREATE TABLE IF NOT EXISTS vigia_events (
    time timestamptz NOT NULL, plant text NOT NULL, alarm text NOT NULL, tag text, change text NOT NULL, state text NOT NULL,
    priority text NOT NULL, area text, message text NOT NULL, value text, simulated boolean NOT NULL, by_user text
);
CREATE INDEX IF NOT EXISTS vigia_events_by_time ON vigia_events (plant, time);

-- How far each local database has got.
CREATE TABLE IF NOT EXISTS vigia_progress (
    source text PRIMARY KEY, plant text NOT NULL, version integer NOT NULL, updated timestamptz NOT NULL DEFAULT now(),
    batch bigint NOT NULL DEFAULT 0, event bigint NOT NULL DEFAULT 0, record bigint NOT NULL DEFAULT 0
);
