"""A small plant with a past, and what its historian holds."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np

from opcua_rdr import Sample

START = datetime(2026, 1, 1, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
HISTORIAN = '[outputs.historian]\nurl = "sqlite:///history.db"\n'

# The balances tell A, B and C apart. D and E check only each other.
MODEL = """
name = "pipes"

[window]
samples = 20
period = "60s"

[sensors]
A = { sigma = 1 }
B = { sigma = 1 }
C = { sigma = 1 }
D = { sigma = 1 }
E = { sigma = 1 }

[balances]
first = { in = ["A"], out = ["B"] }
second = { in = ["B"], out = ["C"] }
pair = { in = ["D"], out = ["E"] }
"""


def noisy(count, seed=0):
    return np.random.default_rng(seed).normal(100, 1, (count, 5)).round(4)


def as_samples(readings, first=0):
    return [Sample(START + row * MINUTE, values) for row, values in enumerate(readings, first)]


def write_csv(path, samples):
    rows = [",".join(map(str, [each.time.isoformat(), *each.readings])) for each in samples]
    path.write_text("\n".join(["time,A,B,C,D,E", *rows, ""]))
    return path


def query(folder, statement):
    with closing(sqlite3.connect(folder / "history.db", timeout=60)) as database:
        return database.execute(statement).fetchall()


def stored_steps(folder):
    """Whether each step was backfilled, by its time, in order."""
    rows = query(folder, "SELECT time, backfilled FROM steps ORDER BY time")
    return {datetime.fromisoformat(time).replace(tzinfo=UTC): bool(flag) for time, flag in rows}
