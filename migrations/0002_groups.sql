-- Many groups on one mesh. The group that has no name is '', and owns all that was stored before.

CREATE TABLE episodes_of_groups (
    started    INTEGER NOT NULL,
    kind       TEXT    NOT NULL,
    body       TEXT    NOT NULL, -- JSON
    group_name TEXT    NOT NULL,
    PRIMARY KEY (group_name, started, kind)
) STRICT;
INSERT INTO episodes_of_groups SELECT started, kind, body, '' FROM episodes;
DROP TABLE episodes;
ALTER TABLE episodes_of_groups RENAME TO episodes;
CREATE INDEX episodes_by_start ON episodes (started);

-- A day of each named group's latencies. A slot is a time of day, and is overwritten a day later.
CREATE TABLE group_latencies (
    group_name     TEXT    NOT NULL,
    slot           INTEGER NOT NULL,
    time           INTEGER NOT NULL,
    current_ms     REAL,
    observed_ms    REAL,
    recommended_ms REAL,
    PRIMARY KEY (group_name, slot)
) STRICT, WITHOUT ROWID;

-- What is remembered of the network was a part of the one group's state.
INSERT INTO state
SELECT 'mesh', json_object('past', value -> 'past') FROM state
WHERE key = 'advice' AND iif(json_valid(value), json_type(value, '$.past') = 'object', 0);
