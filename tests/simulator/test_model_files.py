"""Model files rewritten to run against the simulator."""

import pytest

from opcua_rdr.model import load_model, parse_model
from opcua_rdr.service.source_settings import read_sources
from rdr_simulator.cases import case_names, load_case
from rdr_simulator.model_files import connected_model, with_period

PLANT, RESULTS = "opc.tcp://127.0.0.1:1", "opc.tcp://127.0.0.1:2"


@pytest.mark.parametrize("name", case_names())
def test_a_connected_case_is_the_same_plant_with_its_credits(name):
    case = load_case(name)
    text = connected_model(case, PLANT, RESULTS, "history.db")
    model = parse_model(text)
    assert model.version == case.version
    assert text.startswith(case.path.read_text("utf-8").split("name =")[0])
    assert len(read_sources(model)[None].tags) == len(case.sensors)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_users_nodes_stay_and_their_connections_go(tmp_path, encoding):
    path = tmp_path / "unit 7.toml"
    text = """
        outputs.historian.url = "postgresql://production/db"
        [source.servers.production]
        url = "opc.tcp://production:4840"
        [sensors."Débit.PV"]
        sigma = 1  # from the data sheet
        [outputs.writeback]
        url = "opc.tcp://production:4840"
        [sensors.F2]
        sigma = 1
        node = "ns=2;i=5"
        source = "production"
    """
    path.write_text(text, encoding, newline="\r\n")
    text = connected_model(with_period(load_model(path), 1 / 3), PLANT, RESULTS, "trial.db")
    model = parse_model(text)
    assert "production" not in text
    assert "# from the data sheet" in text
    assert (model.name, model.window.period) == ("unit 7", 0.333333)
    assert [sensor.node for sensor in model.sensors] == [
        "nsu=urn:rdr-simulator;s=Débit.PV.PV",
        "ns=2;i=5",
    ]
