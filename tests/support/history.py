import sqlite3
from contextlib import closing

from gridring.core.messages.history import HistoryBatch
from gridring.data.history.writer import HistoryWriter


def write(path, moments=(), events=()):
    with closing(HistoryWriter(path)) as writer:
        writer.write([HistoryBatch("b", tuple(moments), tuple(events))])
    return path


def query(path, sql):
    """No rows while there is no sound file."""
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            return database.execute(sql).fetchall()
    except sqlite3.Error:
        return []


def seconds(path):
    return [utc_s for (utc_s,) in query(path, "SELECT utc_s FROM seconds ORDER BY 1")]


def is_whole(path):
    times_s = seconds(path)
    is_sound = query(path, "PRAGMA integrity_check") == [("ok",)]
    return is_sound and times_s == list(range(times_s[0], times_s[-1] + 1))
