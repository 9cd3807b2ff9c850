import pytest

from opcua_rdr.errors import InputError
from opcua_rdr.model import load_model, parse_model
from opcua_rdr.service.preflight import check_connections, check_settings
from tests.support.tools import free_port

SENSORS = '[sensors]\nF1 = { sigma = 1, node = "i=2258" }\n'
SOURCE = '[source]\nurl = "opc.tcp://127.0.0.1:4840"\nsecurity = "none"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[outputs.historain]", 'outputs.historain: .* Did you mean "historian"?'),
        ('[outputs.backup]\nplugin = "cvs"', 'outputs.backup: .* Did you mean "csv"?'),
        ('[outputs.backup]\nplugin = "historian"\nurll = ""', "outputs.backup.urll: unknown key"),
        ("[outputs]\nhistorian = 1", "outputs.historian: this should be a table"),
        ("[service]\nqueue_megabyte = 1", 'Did you mean "queue_megabytes"?'),
        ("[service]\nqueue_megabytes = 0", "service.queue_megabytes: this should be greater"),
        ('[web]\nurl = "127.0.0.1:8080"', "web.url: this is not an address"),
        ('[web]\nurl = "http://127.0.0.1:99999"', "web.url: this is not an address"),
        (f'{SOURCE}[window]\nperiod = "50ms"', 'window.period: .* "100ms" or more'),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        check_settings(parse_model(SENSORS + text))


def test_a_model_for_files_alone_needs_no_source_and_may_be_fast():
    assert check_settings(parse_model(f'{SENSORS}[window]\nperiod = "1ms"')) is None


@pytest.mark.asyncio(loop_scope="session")
async def test_connections_are_tried_and_nothing_is_created(plant, tmp_path):
    path = tmp_path / "plant.toml"
    outputs = (
        '[outputs.historian]\nurl = "sqlite:///history.db"\n[outputs.csv]\n'
        f'[outputs.server]\nurl = "opc.tcp://127.0.0.1:{free_port()}"\nsecurity = "none"\n'
    )
    path.write_text(plant.model(outputs))
    assert await check_connections(load_model(path)) == []

    away = f"postgresql://rdr@127.0.0.1:{free_port()}/plant"
    outputs += f'[outputs.backup]\nplugin = "historian"\nurl = "{away}"'
    path.write_text(plant.model(outputs).replace("s=F3", "s=F33"))
    tag, database = await check_connections(load_model(path))
    assert "F33" in tag
    assert "127.0.0.1" in database
    assert list(tmp_path.iterdir()) == [path]
