"""The real `opcua-rdr run`, with node-opcua as the plant's server and as a client of ours."""

import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from opcua_rdr.model import load_model
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.ua.certificates import Identity, as_der, thumbprint
from tests.support.cli import run
from tests.support.peer import OTHER, PLANT, PeerServer, Script
from tests.support.processes import Process, wait_for
from tests.support.tools import free_port

# A header that feeds 27 lines: 28 tags, or three calls to a server that takes 10 items in each.
LINES = {f"F{number}": 10.0 + number for number in range(1, 28)}
FLOWS = {"F0": sum(LINES.values()), **LINES}
SIGMA = 0.2
PASSWORD = "correct-horse-battery"
RESUMES_WITHIN = 10  # seconds


def write_model(folder, peer, source, outputs):
    def table(suffix, entry):
        return "\n".join(f"{name} = {entry % f'nsu={PLANT};s={name}.{suffix}'}" for name in FLOWS)

    sensors, targets = table("PV", f'{{ sigma = {SIGMA}, node = "%s" }}'), table("REC", '"%s"')
    file = folder / "plant.toml"
    file.write_text(f"""
name = "header"
[window]
period = "200ms"
samples = 10
[sensors]
{sensors}
[balances]
header = {{ in = ["F0"], out = {list(LINES)} }}
[source]
url = "{peer.url}"
{source}
[outputs.server]
url = "{outputs}"
security = "none"
[outputs.writeback.nodes]
{targets}
""")
    return file


class Site:
    """The plant's server, our service, and an independent client that watches ours."""

    def __init__(self, folder, stack, password=None):
        self.folder = folder
        self.peer = PeerServer(folder / "peer", FLOWS, SIGMA, password)
        self._stack = stack
        stack.callback(self.peer.stop)

    def start_service(self, source):
        url = f"opc.tcp://127.0.0.1:{free_port()}"
        self.model = write_model(self.folder, self.peer, source, url)
        self.service = self._stack.enter_context(Process(self.folder / "log", "run", self.model))
        nodes = [f"{name}.{part}" for name in FLOWS for part in ("Reconciled", "Status")]
        self._watcher = self.watch(url, "urn:opcua-rdr:header", nodes)

    def watch(self, url, namespace, nodes):
        folder = str(self.folder / f"client{len(nodes)}")
        script = Script("client.js", url=url, folder=folder, namespace=namespace, nodes=nodes)
        self._stack.callback(script.end)
        return script

    def changes(self, part, since=0.0):
        return [
            change
            for change in self._watcher.records()
            if change["node"].endswith(part) and (change["time"] or 0) >= since
        ]

    def wait_for_all(self, severity):
        """Wait for a new value of this severity on each variable; return the seconds it took."""
        since = time.time()

        def first_times():
            changes = reversed(self.changes(".Reconciled", since))
            times = {c["node"]: c["time"] for c in changes if c["status"].startswith(severity)}
            return times if len(times) == len(FLOWS) else None

        return max(self._watcher.wait_for(first_times).values()) - since

    def assert_data_flow(self):
        """Good values come in time, and stay for long enough that a sensor could be blamed."""
        assert self.wait_for_all("Good") < RESUMES_WITHIN
        since = time.time()
        self._watcher.wait_for(lambda: len(self.changes("F1.Reconciled", since)) > 12)

    def assert_nothing_good_since(self, since):
        assert all(each["status"].startswith("Bad") for each in self.changes(".Reconciled", since))

    def assert_all_was_true_and_nobody_blamed(self):
        for change in self.changes(".Reconciled"):
            if not change["status"].startswith("Bad"):
                flow = FLOWS[change["node"].removesuffix(".Reconciled")]
                assert change["value"] == pytest.approx(flow, abs=30 * SIGMA)
        words = {change["value"] for change in self.changes(".Status")}
        assert {"ok", "missing"} <= words <= {None, "ok", "outlier", "missing"}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_data_resume_after_a_pause_and_restarts(tmp_path, stack):
    site = Site(tmp_path, stack)
    site.peer.start()
    site.start_service('security = "none"')
    site.wait_for_all("Good")
    site.assert_data_flow()

    site.peer.pause()
    paused = time.time()
    site.wait_for_all("Bad")
    wait_for(lambda: time.time() > paused + 3)
    site.assert_nothing_good_since(paused + 1)
    site.peer.resume()
    site.assert_data_flow()

    for namespaces in [(PLANT, OTHER), (OTHER, PLANT)]:
        site.peer.stop()
        stopped = time.time()
        site.wait_for_all("Bad")
        if namespaces[0] == PLANT:
            site.peer.renew_certificate()
        site.assert_nothing_good_since(stopped + 1)
        site.peer.start(namespaces)
        site.assert_data_flow()
    site.assert_all_was_true_and_nobody_blamed()

    targets = site.watch(site.peer.url, PLANT, [f"{name}.REC" for name in FLOWS])

    def targets_that_are(status):
        newest = {change["node"]: change for change in targets.records()}
        values = {node[:-4]: c["value"] for node, c in newest.items() if c["status"] == status}
        return values if len(values) == len(FLOWS) else None

    assert targets.wait_for(lambda: targets_that_are("Good")) == pytest.approx(FLOWS, abs=2)
    assert site.service.end() == 0
    targets.wait_for(lambda: targets_that_are("BadOutOfService"))
    assert "Traceback" not in site.service.printed


async def test_a_pinned_certificate_refuses_a_new_one_until_the_remedy(
    tmp_path, stack, monkeypatch
):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    site = Site(tmp_path, stack, PASSWORD)
    Identity.make().save(site.peer.trusted / "rdr.der", tmp_path / "key.pem")
    (tmp_path / "server.der").write_bytes(as_der(site.peer.identity.certificate))
    site.peer.start()
    site.start_service(f"""
security = "sign-and-encrypt"
certificate = "{site.peer.trusted / "rdr.der"}"
private_key = "key.pem"
server_certificate = "server.der"
user = "rdr"
password = {{ env = "PLC_PASSWORD" }}
""")
    site.wait_for_all("Good")

    site.peer.stop()
    site.wait_for_all("Bad")
    since = time.time()
    site.peer.renew_certificate()
    site.peer.start()
    refusal = f"{thumbprint(site.peer.identity.certificate)}) is not the one pinned in server.der"
    site.service.wait_to_print(refusal)
    assert f"opcua-rdr certificate DIR --fetch {site.peer.url} --replace" in site.service.printed
    site.assert_nothing_good_since(since)

    assert run("certificate", tmp_path, "--fetch", site.peer.url, "--replace").returncode == 0
    site.wait_for_all("Good")
    site.assert_all_was_true_and_nobody_blamed()
    assert PASSWORD not in site.service.printed

    assert site.service.end() == 0
    Identity.make().save(tmp_path / "stranger.der", tmp_path / "key.pem")
    trusted = str(site.peer.trusted / "rdr.der")
    site.model.write_text(site.model.read_text().replace(trusted, "stranger.der"))
    [problem] = await Sources(load_model(site.model)).check()
    assert "Add our `certificate` to the server's trusted ones" in problem


async def test_tags_are_browsed_and_their_history_is_read(tmp_path, stack, monkeypatch):
    monkeypatch.setattr("opcua_rdr.service.ua.history._PAGE", 4)
    site = Site(tmp_path, stack)
    site.peer.start()
    started = datetime.now(UTC)
    listed = run("browse", site.peer.url, "--match", f"{PLANT}/").stdout
    assert len(listed.splitlines()) == 1 + 2 * len(FLOWS)

    end = started + timedelta(seconds=2)
    wait_for(lambda: datetime.now(UTC) > end)
    model = load_model(write_model(tmp_path, site.peer, 'security = "none"', "opc.tcp://127.0.0.1"))
    history = Sources(model).read_history(end - timedelta(seconds=1), end)
    errors = np.array([sample.readings async for sample in history]) - list(FLOWS.values())
    assert len(errors) >= 5
    assert (abs(errors) < 6 * SIGMA).all()
    assert (errors != 0).all()  # only each tag's oldest value is exact
