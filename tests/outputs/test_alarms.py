"""When an alarm is raised, changed and cleared, and what is kept over a restart."""

from datetime import UTC, datetime

import pytest

from opcua_rdr import Event, EventKind, InputError
from opcua_rdr.records import Leak
from rdr_plugins.server.alarms import Alarms
from tests.support.outputs import MODEL, make_context, make_step

NOW = datetime(2026, 3, 1, tzinfo=UTC)


@pytest.fixture
def model(tmp_path):
    return make_context(tmp_path).model


@pytest.fixture
def path(tmp_path):
    return tmp_path / "alarms.json"


@pytest.fixture
def alarms(path, model):
    return Alarms(path, model)


@pytest.fixture
def follow(alarms, model):
    def follow(status="ok", **fields):
        fields = {"statuses": {"F1": status}} | fields
        changes = alarms.follow(make_step(model, **fields).result, ())
        return [(alarm.kind, alarm.active, alarm.acknowledged) for alarm in changes]

    return follow


def acknowledge_all(alarms):
    for alarm in list(alarms):
        alarms.acknowledge(alarm, "shift", "seen", NOW)


@pytest.mark.parametrize("status", ["ok", "outlier", "missing", "shifted"])
def test_only_a_fault_is_an_alarm(follow, status):
    assert follow(status) == []


def test_a_fault_is_raised_once_and_stays_until_it_is_over_and_acknowledged(alarms, follow):
    assert follow("bias") == [("bias", True, False)]
    assert follow("bias") == []
    assert follow("ok") == [("bias", False, False)]
    assert follow("ok") == []
    assert len(list(alarms)) == 1
    acknowledge_all(alarms)
    assert list(alarms) == []


def test_only_a_worse_fault_needs_a_new_acknowledgement(alarms, follow):
    follow("suspect")
    acknowledge_all(alarms)
    assert follow("drift") == [("drift", True, False)]
    acknowledge_all(alarms)
    assert follow("bias") == [("bias", True, True)]


def test_a_gap_in_the_data_neither_clears_nor_repeats_an_alarm(follow, model):
    lasting = {"leaks": (Leak("splitter", 1, 0.1),), "imbalances": ("splitter",)}
    assert [kind for kind, *_ in follow("stuck", **lasting)] == ["stuck", "leak", "imbalance"]
    assert follow(statuses=dict.fromkeys(model.sensor_names, "missing")) == []
    assert follow("missing", converged=False) == []
    assert follow("stuck", **lasting) == []
    assert follow("stuck") == [("leak", False, False), ("imbalance", False, False)]


def test_excluding_a_sensor_clears_its_alarm(follow):
    follow("drift")
    assert follow("missing", excluded=("F1",)) == [("drift", False, False)]


def test_a_fault_from_before_the_start_is_raised_with_the_engines_words(alarms, model):
    earlier = Event(NOW, "F1", EventKind.BIAS, 3.0, "F1 reads 3 t/h too high.")
    (alarm,) = alarms.follow(make_step(model, statuses={"F1": "bias"}).result, [earlier])
    assert alarm.message == earlier.message


def test_a_changed_model_keeps_the_alarms_of_the_sensors_that_remain(alarms, follow, path):
    follow(statuses={"F1": "bias", "F2b": "stuck"})
    alarms.save()
    smaller = make_context(path.parent, MODEL.replace("F2b", "F2c")).model
    assert list(Alarms(path, smaller)) == [alarm for alarm in alarms if alarm.source == "F1"]


def test_a_damaged_file_is_forgotten_but_a_newer_one_is_refused(path, model):
    path.write_text('{"version": 1, "alar')
    assert list(Alarms(path, model)) == []
    path.write_text('{"version": 2}')
    with pytest.raises(InputError, match="newer release"):
        Alarms(path, model)
