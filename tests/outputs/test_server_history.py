"""HistoryRead from the SQL historian, and a whole visit by a client on another stack."""

import asyncio
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.common.events import get_filter_from_event_type
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from opcua_rdr import Event, EventKind
from rdr_plugins.historian import HistorianOutput
from tests.support.outputs import make_context, make_step
from tests.support.own_server import SecureServer, shown
from tests.support.peer import Script

pytestmark = pytest.mark.asyncio(loop_scope="module")

START = datetime(2026, 3, 1, tzinfo=UTC)
COMMANDS = []


def minute(number):
    return ua.get_win_epoch() if number is None else START + timedelta(minutes=number)


async def command(*words):
    COMMANDS.append(words)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server(tmp_path_factory):
    """At minute n, up to 9, F1 was n and three events came. At minute 20 it was stuck."""
    folder = tmp_path_factory.mktemp("history")
    historian = HistorianOutput({}, make_context(folder))
    model = historian.context.model
    assert model.variable_names[0] == "F1"
    await historian.start()
    for n in range(10):
        events = [Event(minute(n), "F1", EventKind.SHIFTED, None, f"{n}{part}") for part in "abc"]
        await historian.write([make_step(model, minute(n), value=n, events=tuple(events))])
    stuck = make_step(model, minute(20), statuses={"F1": "stuck"}, qualities={"F1": "bad"})
    await historian.write([stuck])
    context = make_context(folder, history=lambda: historian, command=command)
    async with SecureServer(context) as server:
        yield server
    await historian.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def visit(server):
    async with server.login() as visit:
        yield visit


def raw(start, end, page=0, bounds=False):
    return ua.ReadRawModifiedDetails(False, minute(start), minute(end), page, bounds)


async def pages(node, details):
    result = await node.history_read(details)
    found = [result.HistoryData]
    while result.ContinuationPoint:
        result = await node.history_read(details, result.ContinuationPoint)
        found.append(result.HistoryData)
    return found


@pytest.mark.parametrize(
    ("details", "expected"),
    [
        (raw(0, 10), [list(range(10))]),
        (raw(1, 8, page=3), [[1, 2, 3], [4, 5, 6], [7]]),
        (raw(1, 7, page=3), [[1, 2, 3], [4, 5, 6]]),
        (raw(1, 7, page=3, bounds=True), [[1, 2, 3], [4, 5, 6], [7]]),
        (raw(8, 3, page=2), [[8, 7], [6, 5], [4]]),
        (raw(None, 2, page=2), [[2, 1], [0]]),
        (raw(8, None, page=2), [[8, 9], [None]]),
        (raw(4, 4), [[4]]),
        (raw(11, 12), [[]]),
    ],
)
async def test_values_come_in_pages(visit, details, expected):
    found = await pages(visit.node("F1.Reconciled"), details)
    assert [[value.Value.Value for value in page.DataValues] for page in found] == expected


async def test_stored_values_have_the_codes_that_they_had_live(visit):
    expected = {
        "Reconciled": (None, "BadSensorFailure"),
        "Sigma": (None, "BadSensorFailure"),
        "Raw": (10.5, "UncertainSensorNotAccurate"),
        "Status": ("stuck", "Good"),
        "Fault": (True, "Good"),
    }
    for name in expected:
        node = visit.node(f"F1.{name}")
        assert ua.AccessLevel.HistoryRead in await node.get_user_access_level()
        (value,) = await node.read_raw_history(minute(15), minute(25))
        assert (shown(value), value.SourceTimestamp) == (expected[name], minute(20))


@pytest.mark.parametrize("page", [1, 2, 4])
async def test_events_of_one_time_are_neither_lost_nor_repeated_between_pages(visit, page):
    client = visit.client
    wanted = await get_filter_from_event_type([client.get_node(ua.ObjectIds.BaseEventType)])
    message = [each.BrowsePath[0].Name for each in wanted.SelectClauses].index("Message")
    in_order = [f"{n}{part}" for n in (2, 3, 4) for part in "abc"]
    for start, end, expected in ((2, 5, in_order), (4, 1, in_order[::-1])):
        details = ua.ReadEventDetails(page, minute(start), minute(end), wanted)
        found = await pages(client.nodes.server, details)
        events = [event for each in found for event in each.Events]
        assert [event.EventFields[message].Value.Text for event in events] == expected


@pytest.mark.parametrize(
    ("name", "details", "point", "code"),
    [
        ("F1.Bias", raw(0, 9), None, "BadHistoryOperationUnsupported"),
        ("F1.Raw", ua.ReadProcessedDetails(), None, "BadHistoryOperationUnsupported"),
        ("F9.Raw", raw(0, 9), None, "BadNodeIdUnknown"),
        ("F1.Raw", raw(0, 9), b"nonsense", "BadContinuationPointInvalid"),
    ],
)
async def test_what_cannot_be_served_is_refused_by_name(visit, name, details, point, code):
    assert (await visit.node(name).history_read(details, point)).StatusCode.name == code


async def test_an_operator_on_node_opcua(server, tmp_path):
    await server.publish(statuses={"F1": "bias", "F2b": "stuck"})
    certificate = x509.load_der_x509_certificate((server.folder / "known.der").read_bytes())
    (tmp_path / "known.pem").write_bytes(certificate.public_bytes(Encoding.PEM))
    script = Script(
        Path(__file__).with_name("operator.js"),
        url=server.url,
        folder=str(tmp_path / "pki"),
        certificate=str(tmp_path / "known.pem"),
        key=str(server.folder / "known.pem"),
        password=server.password,
        start=minute(0).isoformat(),
        end=minute(10).isoformat(),
    )
    try:
        (seen,) = await asyncio.to_thread(script.wait_for, script.records)
    finally:
        script.end()
    assert seen == {
        "pages": [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9]],
        "unit": "t/h",
        "alarms": [["F1", True, "Good"], ["F2b", True, "Good"]],
        "excluded": "Good",
    }
    assert COMMANDS == [("exclude", "F1", "shift")]
