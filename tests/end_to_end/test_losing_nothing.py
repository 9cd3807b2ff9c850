import os
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import psycopg

from tests.support import witness
from tests.support.postgres import Postgres
from tests.support.processes import wait_for

ROOT = Path(__file__).parents[2]
KILLS = 20


class Lives:
    """The service, started again and again."""

    def __init__(self, parent):
        self._parent = parent

    def start(self):
        print(file=self._parent.stdin, flush=True)
        self._pid = int(self._parent.stdout.readline())

    def end(self, number):
        os.kill(self._pid, number)
        return int(self._parent.stdout.readline())


@contextmanager
def lives_of(site):
    witness.install(site.folder)
    with (site.folder / "service.log").open("w") as log:
        parent = subprocess.Popen(
            [sys.executable, "-m", "tests.support.respawn", site.model],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [ROOT, site.folder]))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        )
    with parent:
        try:
            yield Lives(parent)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)


def stored_rows(url):
    with psycopg.connect(url) as connection:
        return connection.execute("SELECT time, variable, reconciled FROM results").fetchall()


def test_every_published_step_is_stored_once_through_kills_and_a_database_outage(site):
    """The witness is a live output like our own server, and notes each step as it is shown."""

    def wait_for_steps(count):
        wanted = len(witness.seen_by(site.folder)) + count
        wait_for(lambda: len(witness.seen_by(site.folder)) >= wanted)

    rng = random.Random(5)
    with Postgres() as postgres:
        url = postgres.new_database()
        site.configure(f'[outputs.witness]\n[outputs.historian]\nurl = "{url}"')
        mishaps = {
            4: postgres.stop,
            8: postgres.start,
            12: lambda: postgres.stop("immediate"),
            15: postgres.start,
        }
        with site.simulator() as simulator, lives_of(site) as service:
            simulator.wait_to_print("Serving")
            for life in range(KILLS):
                service.start()
                if life % 5 or life in mishaps:  # the others die while starting
                    wait_for_steps(rng.randint(1, 4))
                if life in mishaps:
                    mishaps[life]()
                    wait_for_steps(2)
                # Half die within the few milliseconds after a tick in which its step is at work.
                to_next_tick = -time.time() % 0.1
                time.sleep(to_next_tick + rng.uniform(0, rng.choice([0.01, 0.3])))
                assert service.end(signal.SIGKILL) == -signal.SIGKILL
            service.start()
            wait_for_steps(3)
            newest = datetime.fromisoformat(witness.seen_by(site.folder)[-1]["time"])
            wait_for(lambda: any(row[0] >= newest for row in stored_rows(url)))
            assert service.end(signal.SIGTERM) == 0
        rows = stored_rows(url)

    stored = {(moment, variable): value for moment, variable, value in rows}
    assert len(stored) == len(rows) == 5 * len({moment for moment, _ in stored})
    published = witness.seen_by(site.folder)
    assert len(published) > 2 * KILLS
    for step in published:
        moment = datetime.fromisoformat(step["time"])
        values = np.array([stored[moment, name] for name in step["variables"]], float)
        if np.isfinite(step["reconciled"]).any():  # or it may have been filled from history since
            np.testing.assert_array_equal(values, step["reconciled"])
    log = (site.folder / "service.log").read_text()
    assert "An output failed" in log
    unwanted = ("Steps were lost", "set aside", "Traceback", postgres.password)
    assert not any(word in log for word in unwanted)
