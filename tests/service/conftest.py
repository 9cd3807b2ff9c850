from datetime import datetime, timedelta

import pytest
from structlog.testing import capture_logs


@pytest.fixture(autouse=True)
def logged():
    """The log's entries. They stay in memory, which also suits the tests of a full disk."""
    with capture_logs() as entries:
        yield entries


@pytest.fixture
def clock(monkeypatch):
    """Sets the wall clock that the ticker and its scheduler see, by `clock.offset`."""

    class Clock(datetime):
        offset = timedelta()

        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + cls.offset

    monkeypatch.setattr("opcua_rdr.service.ticks.datetime", Clock)
    monkeypatch.setattr("apscheduler.schedulers.base.datetime", Clock)
    return Clock
