import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.ua.addresses import NodeAddress
from opcua_rdr.service.ua.secrets import Secret

URL = 'url = "opc.tcp://127.0.0.1:4840"\n'
PLAIN = URL + 'security = "none"\n'
KEYS = 'certificate = "a.der"\nprivate_key = "a.pem"\n'


def refusal(source, sensor='node = "ns=2;s=F"'):
    text = f"[sensors]\nF = {{ sigma = 1, {sensor} }}\n[source]\n{source}"
    with pytest.raises(InputError) as error:
        Sources(parse_model(text, "plant.toml"))
    return str(error.value)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("", "source: no server is given"),
        (URL, "source.security: this key is required"),
        (PLAIN + "heartbeet = 1", 'source.heartbeet: unknown key. Did you mean "heartbeat"?'),
        (PLAIN + "[source.server.lab]", 'Did you mean "servers"?'),
        (PLAIN + "[source.servers.lab]\n" + URL, "source.servers.lab.security"),
        ('url = "127.0.0.1:4840"\nsecurity = "none"', "source.url: this is not an OPC UA address"),
        ('url = "opc.tcp://127.0.0.1:99999"\nsecurity = "none"', "not an OPC UA address"),
        (URL + 'security = "sign"', "`opcua-rdr certificate DIR` makes them"),
        (URL + 'security = "sign"\n' + KEYS, "say which server to trust"),
        (URL + 'security = "sign"\ntrust_list = "."\n' + KEYS, "source: a.der cannot be read"),
        (PLAIN + 'server_certificate = "s.der"', "protects nothing"),
        (PLAIN + 'user = "rdr"', "`user` and `password` go together"),
        (PLAIN + 'user = "rdr"\npassword = { env = "RDR_UNSET" }', "RDR_UNSET is not set"),
        ("[source.servers.lab]\n" + PLAIN, "sensors.F.source: [source] has no `url`"),
    ],
)
def test_a_mistake_in_the_table_names_its_place(source, expected):
    message = refusal(source)
    assert message.startswith("plant.toml: ")
    assert expected in message


@pytest.mark.parametrize(
    ("sensor", "expected"),
    [
        ('unit = "t/h"', "sensors.F: `node` is needed"),
        ('node = "FT101.PV"', "sensors.F.node: 'FT101.PV' is not a node id"),
        ('node = "ns=2;i=x"', "is not a node id"),
        ('node = "ns=2;s=F", source = "lab"', "there is no table [source.servers.lab]"),
    ],
)
def test_a_mistake_in_a_sensor_names_it(sensor, expected):
    assert expected in refusal(PLAIN, sensor)


def test_an_excluded_sensor_needs_no_node():
    sensors = 'A = { sigma = 1, mode = "excluded" }\nB = { sigma = 1, node = "i=1" }'
    assert len(Sources(parse_model(f"[sensors]\n{sensors}\n[source]\n{PLAIN}")).readings()) == 2


@pytest.mark.parametrize(
    "source",
    [
        'url = "opc.tcp://rdr:hunter2@127.0.0.1:4840"\nsecurity = "none"',
        'url = "tcp://rdr:hunter2/x@127.0.0.1"\nsecurity = "none"',
        PLAIN + 'user = "rdr"\npassword = "hunter2"',
        PLAIN + 'user = "rdr"\npassword = { text = "hunter2" }',
        PLAIN + 'user_certificate = "a"\nuser_private_key = "-----BEGIN KEY hunter2"',
    ],
)
def test_a_secret_in_the_file_is_refused_and_not_repeated(source):
    assert "hunter2" not in refusal(source)


def test_secrets_come_from_three_places(tmp_path, monkeypatch):
    (tmp_path / "plc").write_bytes("sécret \r\n".encode())
    monkeypatch.setenv("PLC", "sécret ")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    places = [Secret(env="PLC"), Secret(file="plc"), Secret(credential="plc")]
    assert [secret.read_text(tmp_path) for secret in places] == ["sécret "] * 3


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    uri=st.text(min_size=1).filter(lambda uri: "%" not in uri),
    identifier=st.integers(0, 2**32 - 1) | st.text(min_size=1) | st.uuids() | st.binary(min_size=1),
)
def test_a_printed_node_id_finds_its_node_whatever_the_order_of_namespaces(uri, identifier):
    node = NodeAddress(1, identifier).resolve(["ua:base", uri])
    found = NodeAddress.parse(str(NodeAddress.of(node, ["ua:base", uri])))
    again = found.resolve(["ua:base", "other:" + uri, uri])
    assert (again.NamespaceIndex, again.Identifier) == (2, identifier)
