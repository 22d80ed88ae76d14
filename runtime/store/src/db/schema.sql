-- Version 1 of the database. Times are milliseconds since 1970 in UTC.

-- `alive`: the last time that the plant is known to have run. `folded`: the last batch that is in chunks.
-- `generation`, once it is there: the number of the last commit that changed retained values, alarms or notes.
CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
INSERT INTO meta VALUES ('alive', 0), ('folded', 0), ('id', lower(hex(randomblob(16))));

-- `open` is set while a run records the tag, so that the next start can mark the gap.
CREATE TABLE tags (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, open INTEGER NOT NULL DEFAULT 0);

-- A commit appends one row with the samples of all tags, and so touches few pages.
CREATE TABLE batches (id INTEGER PRIMARY KEY AUTOINCREMENT, samples BLOB NOT NULL);

-- Batches are later folded into runs of one tag's samples, in order of time, which are quick to read.
-- A batch that a server has yet to send on is kept as well.
CREATE TABLE chunks (id INTEGER PRIMARY KEY, tag INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, samples BLOB NOT NULL);
CREATE INDEX chunks_by_time ON chunks (tag, last, first);

-- What controllers had stored, pulled from them later. `until` is the time of the record after it.
CREATE TABLE records (id INTEGER PRIMARY KEY AUTOINCREMENT, tag TEXT NOT NULL, time INTEGER NOT NULL, until INTEGER NOT NULL, value_type TEXT NOT NULL, value TEXT NOT NULL, UNIQUE (tag, time));

-- Each row holds the whole occurrence as it stood after the event.
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time INTEGER NOT NULL, change TEXT NOT NULL, by TEXT,
    alarm TEXT NOT NULL, tag TEXT, type TEXT NOT NULL, state TEXT NOT NULL, active INTEGER NOT NULL,
    priority TEXT NOT NULL, message TEXT NOT NULL, area TEXT NOT NULL,
    value_type TEXT, value TEXT, simulated INTEGER NOT NULL, alert INTEGER NOT NULL,
    raised INTEGER, seen INTEGER, acknowledged INTEGER, acknowledged_by TEXT, cleared INTEGER,
    shelved_until INTEGER, reason TEXT
);
CREATE INDEX events_by_time ON events (time);

-- The latest event of each alarm that is not normal. These events are never purged.
CREATE TABLE standing (alarm TEXT NOT NULL, tag TEXT NOT NULL, event INTEGER NOT NULL, PRIMARY KEY (alarm, tag)) WITHOUT ROWID;

-- A value that was stored and then lost has the type `lost`.
CREATE TABLE retained (tag TEXT PRIMARY KEY, value_type TEXT NOT NULL, value TEXT NOT NULL, simulated INTEGER NOT NULL, time INTEGER NOT NULL) WITHOUT ROWID;

-- The rest of the state, as lines of `vigia.state`: what lies dormant, and which outputs follow an adapter.
CREATE TABLE notes (subject TEXT PRIMARY KEY, line TEXT NOT NULL) WITHOUT ROWID;
