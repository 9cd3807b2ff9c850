"""One suite for both databases, read back with plain SQL through each one's own driver."""

import asyncio
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import psycopg
import pytest

from opcua_rdr import Event, EventKind, InputError
from opcua_rdr.outputs import History, StoredValue
from rdr_plugins.historian import HistorianOutput
from tests.support.outputs import MODEL, ODD_NAME, make_context, make_step
from tests.support.postgres import Postgres

START = datetime(2026, 3, 1, 12, 0, 0, 250_000, tzinfo=UTC)
BACKFILLED = {"backfilled": True}


def minute(number):
    return START + timedelta(minutes=number)


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/history.db"
    return request.getfixturevalue("postgres").new_database()


def sql(url, statement):
    if url.startswith("sqlite"):
        connection = sqlite3.connect(url.removeprefix("sqlite:///"), isolation_level=None)
    else:
        connection = psycopg.connect(url, autocommit=True)
    with closing(connection):
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@pytest.fixture
async def start(tmp_path):
    outputs = []

    async def start(url, text=MODEL, **table):
        output = HistorianOutput({"url": url, **table}, make_context(tmp_path, text))
        outputs.append(output)
        await output.start()
        return output, output.context.model

    yield start
    for output in outputs:
        await output.stop()


def event(at, kind="bias", source="F1", magnitude=3.0):
    return Event(at, source, EventKind(kind), magnitude, f"{source}: {kind}")


async def test_the_views_hold_a_row_per_step_and_variable_in_utc(start, url):
    historian, model = await start(url)
    at = START.astimezone(timezone(timedelta(hours=-7)))
    events = (event(at), event(at, "missing", ODD_NAME, float("nan")))
    statuses = {"F1": "bias", ODD_NAME: "missing"}
    await historian.write(
        [make_step(model, at, statuses=statuses, qualities={ODD_NAME: "bad"}, events=events)]
    )

    stored = "2026-03-01 12:00:00.250000" if url.startswith("sqlite") else START
    value = {name: 10.0 + index for index, name in enumerate(model.variable_names)}
    assert set(sql(url, "SELECT * FROM results")) == {
        (stored, "cooler", "F1", value["F1"] + 0.5, value["F1"], 0.25, "bias"),
        (stored, "cooler", "F2", value["F2"] + 0.5, value["F2"], 0.25, "ok"),
        (stored, "cooler", "F3", None, value["F3"], 0.25, "estimated"),
        (stored, "cooler", ODD_NAME, None, None, None, "missing"),
    }
    assert sql(url, "SELECT time, source, kind, magnitude, message FROM events ORDER BY kind") == [
        (stored, "F1", "bias", 3.0, "F1: bias"),
        (stored, ODD_NAME, "missing", None, f"{ODD_NAME}: missing"),
    ]
    assert sql(url, "SELECT * FROM steps") == [(stored, "cooler", "v1", False)]


async def test_a_repeat_changes_nothing_even_after_a_restart(start, url):
    historian, model = await start(url)
    steps = [make_step(model, minute(n), events=(event(minute(n)),)) for n in range(3)]
    await historian.write(steps[:2])
    await historian.write([steps[1], steps[1]])
    again, _ = await start(url)
    await again.write(steps)

    assert sql(url, "SELECT count(*), count(DISTINCT time) FROM results") == [(12, 3)]
    assert sql(url, "SELECT count(*) FROM events") == [(3,)]


@pytest.mark.parametrize(
    ("first", "second", "winner"),
    [
        ({}, {"model_version": "v2"}, "first"),
        ({}, BACKFILLED, "first"),
        ({}, {**BACKFILLED, "model_version": "v2"}, "second"),
        ({"blind": True}, BACKFILLED, "second"),
        (BACKFILLED, BACKFILLED, "second"),
        (BACKFILLED, {}, "first"),
        ({}, {**BACKFILLED, "model_version": "v2", "blind": True}, "first"),
    ],
)
async def test_which_of_two_steps_of_one_time_wins(start, url, first, second, winner):
    historian, model = await start(url)
    values = {"first": 1.0, "second": 2.0}
    for name, fields in (("first", dict(first)), ("second", dict(second))):
        statuses = dict.fromkeys(model.sensor_names, "missing") if fields.pop("blind", 0) else {}
        events = (event(START, magnitude=values[name]), event(START, "repaired", name))
        step = make_step(
            model, START, value=values[name], statuses=statuses, events=events, step_fields=fields
        )
        await historian.write([step])

    assert sql(url, "SELECT min(reconciled), count(*) FROM results") == [(values[winner], 4)]
    assert sql(url, "SELECT magnitude FROM events WHERE kind = 'bias'") == [(values[winner],)]
    assert sql(url, "SELECT source FROM events WHERE kind = 'repaired'") == [("first",)]


async def test_history_is_read_in_order_with_both_ends(start, url):
    historian, model = await start(url)
    assert isinstance(historian, History)
    await historian.write(
        [
            make_step(model, minute(n), value=n, events=(event(minute(n)),))
            for n in (3, 0, 1, 4, 2)  # as after a clock was set back
        ]
    )
    index = model.variable_names.index(ODD_NAME)
    east = timezone(timedelta(hours=9))

    rows = await historian.read_values(ODD_NAME, minute(1).astimezone(east), minute(3), 10)
    assert rows == [
        StoredValue(minute(n), n + index + 0.5, n + index, 0.25, "ok", "good") for n in (1, 2, 3)
    ]
    newest = await historian.read_values("F1", minute(0), minute(9), 2, newest_first=True)
    assert [row.time for row in newest] == [minute(4), minute(3)]
    assert await historian.read_values("nothing", minute(0), minute(9), 10) == []
    assert await historian.read_events(minute(1), minute(3), 2, newest_first=True) == [
        event(minute(3)),
        event(minute(2)),
    ]


async def test_plants_share_a_database_and_each_expires_only_its_own(start, url):
    (cooler, model), (boiler, _) = await asyncio.gather(
        start(url, retention="2min"), start(url, MODEL.replace("cooler", "boiler"))
    )
    for n in range(6):
        at = minute(n)
        await asyncio.gather(
            cooler.write([make_step(model, at, events=(event(at),))]),
            boiler.write([make_step(model, at, value=50, events=(event(at),))]),
        )

    for view, rows_per_step in (("results", 4), ("events", 1), ("steps", 1)):
        counts = sql(url, f"SELECT plant, count(*) FROM {view} GROUP BY plant ORDER BY plant")
        assert counts == [("boiler", 6 * rows_per_step), ("cooler", 3 * rows_per_step)]
    assert sql(url, "SELECT count(*) FROM rdr_values") == [(36,)]
    rows = await cooler.read_values("F1", minute(0), minute(9), 10)
    assert [row.time for row in rows] == [minute(3), minute(4), minute(5)]
    assert all(row.reconciled < 50 for row in rows)


async def test_one_step_from_a_wrong_clock_does_not_empty_the_history(start, url):
    historian, model = await start(url, retention="1d")
    await historian.write([make_step(model, minute(n)) for n in range(50)])
    await historian.write([make_step(model, START + timedelta(days=3650))])
    assert sql(url, "SELECT count(*) FROM steps") == [(41,)]


async def test_a_step_of_another_and_larger_model_is_stored_whole(start, url, tmp_path):
    historian, _ = await start(url)
    sensors = "".join(f"T{n} = {{ sigma = 1 }}\n" for n in range(2500))
    other = make_context(tmp_path, f"[sensors]\n{sensors}").model
    await historian.write([make_step(other, START, value=0)])
    assert dict(sql(url, "SELECT variable, reconciled FROM results")) == {
        f"T{n}": n for n in range(2500)
    }


async def test_a_batch_that_fails_leaves_nothing_and_can_be_repeated(start, url):
    historian, model = await start(url)
    good = make_step(model, minute(0))
    bad = make_step(model, minute(1), events=(Event(minute(1), "F1", EventKind.BIAS, 1.0, None),))
    with pytest.raises(OSError, match=r"(?i)not.null"):
        await historian.write([good, bad])
    assert sql(url, "SELECT count(*) FROM steps") == [(0,)]

    await historian.write([good])
    assert sql(url, "SELECT count(*) FROM results") == [(4,)]


async def test_a_table_of_someone_elses_is_left_alone(start, url):
    sql(url, "CREATE TABLE results (mine INTEGER)")
    sql(url, "INSERT INTO results VALUES (7)")
    with pytest.raises(InputError, match=r'outputs.mine: .*"results" that opcua-rdr did not make'):
        await start(url)
    assert sql(url, "SELECT * FROM results") == [(7,)]


async def test_a_database_of_a_newer_release_is_refused(start, url):
    historian, _ = await start(url)
    sql(url, "UPDATE rdr_version SET version_num = '99'")
    with pytest.raises(InputError, match="newer release"):
        await start(url)
    assert "newer release" in (await historian.check())[0]
    assert sql(url, "SELECT * FROM rdr_version") == [("99",)]


async def test_check_creates_nothing(url, tmp_path):
    assert await HistorianOutput({"url": url}, make_context(tmp_path)).check() == []
    assert list(tmp_path.iterdir()) == []
    with pytest.raises((sqlite3.Error, psycopg.Error), match="rdr_version"):
        sql(url, "SELECT * FROM rdr_version")


@pytest.mark.parametrize(
    "condition", ["variable = 'F1' AND time > '2026-03-01'", "plant = 'cooler' AND time > '2026'"]
)
async def test_a_trend_in_plain_sql_scans_no_values(start, tmp_path, condition):
    await start("sqlite:///history.db")
    query = f"EXPLAIN QUERY PLAN SELECT * FROM results WHERE {condition} ORDER BY time"
    plan = " ".join(row[-1] for row in sql(f"sqlite:///{tmp_path}/history.db", query))
    assert "SEARCH s USING" in plan
    assert "SEARCH v USING PRIMARY KEY" in plan


async def test_postgresql_may_crash_and_return(start, postgres):
    url = postgres.new_database()
    historian, model = await start(url)
    steps = [make_step(model, minute(n)) for n in range(2)]
    await historian.write(steps[:1])
    postgres.stop("immediate")
    try:
        for _ in range(2):
            with pytest.raises(ConnectionError) as failure:
                await historian.write(steps[1:])
            assert postgres.password not in str(failure.value)
    finally:
        postgres.start()
    await historian.write(steps)
    assert sql(url, "SELECT count(*) FROM results") == [(8,)]


async def test_the_password_may_come_from_a_secret(start, postgres, monkeypatch):
    url = postgres.new_database().replace(f":{postgres.password}", "")
    monkeypatch.setenv("DATABASE_PASSWORD", "not-the-one")
    with pytest.raises(ConnectionError, match="authentication failed") as failure:
        await start(url, password={"env": "DATABASE_PASSWORD"})
    assert "not-the-one" not in str(failure.value)

    monkeypatch.setenv("DATABASE_PASSWORD", postgres.password)
    historian, _ = await start(url, password={"env": "DATABASE_PASSWORD"})
    assert await historian.read_events(START, START, 1) == []


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"url": "history.db"}, "not a database URL"),
        ({"url": "sqlite://history.db"}, "three slashes"),
        ({"url": "sqlite:///missing/history.db"}, "folder is missing"),
        ({"url": "sqlite:///notes.txt"}, "not a database"),
        ({"url": "mysql://me:hunter2@127.0.0.1/db"}, "only SQLite and PostgreSQL"),
        ({"url": "postgresql://me:x@hunter2@127.0.0.1/db"}, "%40"),
        ({"url": "postgresql://me:hunter2/db"}, "not a database URL"),
        ({"password": "hunter2"}, "does not belong in this file"),
        ({"retention": "forever"}, "not a duration"),
        ({"retension": "1d"}, 'Did you mean "retention"'),
    ],
)
async def test_a_mistake_is_explained_without_the_password(tmp_path, table, words):
    (tmp_path / "notes.txt").write_text("These are my notes.\n" * 20)
    with pytest.raises(InputError, match=r"plant.toml: outputs.mine") as failure:
        await HistorianOutput(table, make_context(tmp_path)).start()
    assert words in str(failure.value)
    assert "hunter2" not in str(failure.value)
    assert (tmp_path / "notes.txt").read_text() == "These are my notes.\n" * 20


def test_a_missing_driver_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(InputError, match=r'pip install "opcua-rdr\[postgres\]"'):
        HistorianOutput({"url": "postgresql://127.0.0.1/db"}, make_context(tmp_path))
