import math
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from asyncua import ua

from opcua_rdr.service.ua.addresses import NodeAddress
from opcua_rdr.service.ua.failures import RefusedError, UnreachableError
from opcua_rdr.service.ua.feed import retry_delay
from opcua_rdr.service.ua.latest import LatestValues
from opcua_rdr.service.ua.tags import Pace, Tag

ADDRESS = NodeAddress(2, "F")


class Link:
    """One sensor, and perhaps a heartbeat, on a clock that the test moves."""

    def __init__(self, max_age=math.inf, heartbeat=False, period=1.0):
        self.clock = SimpleNamespace(now=0.0)
        tags = [Tag("F", ADDRESS, max_age)] + [Tag("beat", ADDRESS, 5, True)] * heartbeat
        self.latest = LatestValues(tags, Pace(period), lambda: self.clock.now)

    def report(self, value, slot=0, **fields):
        self.latest.store(slot, ua.DataValue(value, **fields))
        self.latest.hear()

    def stay_alive(self, seconds):
        for _ in range(round(seconds * 10)):
            self.clock.now += 0.1
            self.latest.hear()

    @property
    def reading(self):
        value = self.latest.readings()[0]
        return None if math.isnan(value) else value


@pytest.mark.parametrize(("period", "grace"), [(0.1, 0.5), (1, 2), (60, 3)])
def test_silence_ends_a_value(period, grace):
    link = Link(period=period)
    link.report(1.0)
    link.clock.now += 0.99 * grace
    assert link.reading == 1
    link.clock.now += 0.02 * grace
    assert link.reading is None


def test_the_first_word_after_a_pause_does_not_revive_old_values():
    link = Link()
    link.report(1.0)
    link.clock.now += 10
    link.latest.hear()
    link.clock.now += 0.6
    assert link.reading is None
    link.stay_alive(0.6)
    assert link.reading == 1


def test_neither_a_new_timestamp_nor_a_new_connection_refreshes_a_frozen_tag():
    link = Link(max_age=10)
    link.report(1.0)
    link.stay_alive(9)
    assert link.reading == 1
    link.stay_alive(2)
    link.latest.forget()
    link.report(1.0, SourceTimestamp=datetime.now(UTC))
    assert link.reading is None
    link.report(1.1)
    assert link.reading == 1.1


@pytest.mark.parametrize(("max_age", "expected"), [(60, None), (math.inf, 1)])
def test_an_old_first_value_is_stale_only_with_a_maximum_age(max_age, expected):
    link = Link(max_age)
    link.report(1.0, SourceTimestamp=datetime.now(UTC) - timedelta(hours=1))
    assert link.reading == expected


def test_a_heartbeat_vouches_only_once_it_has_beaten():
    link = Link(heartbeat=True)
    link.report(1.0)
    link.report(7, slot=1)
    assert link.reading is None
    link.report(8, slot=1)
    assert link.reading == 1
    link.stay_alive(6)
    assert link.reading is None


@pytest.mark.parametrize("period", [0.05, 0.1, 1, 60, 3600])
def test_a_value_is_sampled_and_sent_within_half_a_period(period):
    pace = Pace(period)
    assert pace.sampling + pace.publishing <= period / 2
    assert 3 * pace.sampling <= pace.grace


def test_an_absent_server_is_asked_often_and_a_refusing_one_seldom():
    assert retry_delay(10**6, UnreachableError("url", "cause")) == 3
    assert [retry_delay(n, RefusedError()) for n in (1, 2, 3, 10**6)] == [0.5, 1, 2, 30]
