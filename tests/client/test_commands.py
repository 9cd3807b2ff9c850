import asyncio
import stat
import tomllib

import pytest
from asyncua import ua

from opcua_rdr import InputError
from opcua_rdr.cli.commands import browse, certificate
from opcua_rdr.model import parse_model
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.ua.certificates import thumbprint
from tests.support.cli import run
from tests.support.tools import free_port

pytestmark = pytest.mark.asyncio(loop_scope="session")


@pytest.fixture
def printed(capsys, monkeypatch):
    """Run a command beside the server's loop, and give what it printed."""
    monkeypatch.setattr("opcua_rdr.service.logs.configure_logging", lambda _: None)

    async def printed(module, *arguments, **options):
        await asyncio.to_thread(module.command, *arguments, **options)
        return capsys.readouterr().out

    return printed


async def test_a_draft_loads_and_reads_whatever_the_tags_are_called(plant):
    for meter in ("FT101", "FT102"):
        parent = await plant.folder.add_object(plant.id(meter), meter)
        await plant.add(f"{meter}.PV", 1.0, parent=parent, label="PV")
    unit = ua.EUInformation(DisplayName=ua.LocalizedText("t/h"))
    await plant.server.get_node(plant.id("FT101.PV")).add_property(
        plant.id("unit"), "0:EngineeringUnits", unit
    )
    for index, label in enumerate(['Débit "x"; <b>', "\x1b[2Jclear", "twin", "twin"]):
        await plant.add(f"{index}{label}", 2, label=label)
    await plant.add("Mode", "auto")

    done = await asyncio.to_thread(
        run, "browse", plant.url, "--draft", "--under", plant.address("Unit")
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "\x1b" not in done.stdout
    model = parse_model(f'{done.stdout}[source]\nurl = "{plant.url}"\nsecurity = "none"')
    names = {"FT101.PV", "FT102.PV", 'Débit "x"; <b>', "\ufffd[2Jclear", "twin", "twin-2"}
    assert set(model.sensor_names) == names
    assert model.sensors[model.sensor_names.index("FT101.PV")].unit == "t/h"
    assert await Sources(model).check() == []


async def test_the_two_certificate_commands_give_a_secure_connection(plant, printed, tmp_path):
    ours = await printed(certificate, tmp_path / "pki", host=["rdr1", "127.0.0.1"])
    theirs = await printed(certificate, tmp_path / "pki", fetch=plant.url)
    assert thumbprint(plant.identity.certificate) in theirs
    keys = "\n".join(line for line in (ours + theirs).splitlines() if " = " in line)
    key_file = tmp_path / tomllib.loads(keys)["private_key"]
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600

    file = tmp_path / "plant.toml"
    file.write_text(f'[source]\nurl = "{plant.url}"\nsecurity = "sign-and-encrypt"\n{keys}')
    address = await plant.add("Findable", 12.5)
    _, row = (await printed(browse, str(file), match="findable")).splitlines()
    assert row.split()[1:] == ["Double", "12.5", address]

    key = key_file.read_bytes()
    with pytest.raises(InputError, match="--replace"):
        await printed(certificate, tmp_path / "pki")
    assert key_file.read_bytes() == key


async def test_mistakes_in_browsing_are_explained(plant, printed):
    for server, options, expected in [
        (f"opc.tcp://127.0.0.1:{free_port()}", {}, "Cannot reach"),
        (plant.url, {"under": plant.address("nothing")}, "no such tag"),
        (plant.url, {"under": "Unit"}, "is not a node id"),
        (plant.url, {"under": plant.address("Unit")}, "no tag was found"),
        ("absent.toml", {}, "cannot be read"),
    ]:
        with pytest.raises(InputError, match=expected):
            await printed(browse, server, **options)
