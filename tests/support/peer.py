"""node-opcua, a second OPC UA stack, as a plant's server and as a client."""

import json
import os
import signal
import subprocess
import threading
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from opcua_rdr.service.ua.certificates import Identity
from tests.support.processes import wait_for
from tests.support.tools import free_port, require

SCRIPTS = Path(__file__).parents[1] / "peer"
PLANT, OTHER = "urn:peer:plant", "urn:peer:other"


class Script:
    """One of the scripts in tests/peer, running. What it prints is collected in `lines`."""

    def __init__(self, name, **settings):
        node = require("node")
        if not (SCRIPTS / "node_modules").exists():
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop("node-opcua is not installed: npm install --prefix tests/peer --no-package-lock")
        self.lines = []
        self.process = subprocess.Popen(
            [node, SCRIPTS / name, json.dumps(settings)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._reader = threading.Thread(target=self._collect, daemon=True)
        self._reader.start()

    def records(self):
        """The lines that are JSON objects."""
        return [json.loads(line) for line in list(self.lines) if line.startswith('{"')]

    def wait_for(self, condition):
        def holds():
            assert self.process.poll() is None, "".join(self.lines)
            return condition()

        return wait_for(holds)

    def end(self):
        self.process.kill()
        self.process.wait(60)
        self._reader.join(60)
        self.process.stdin.close()
        self.process.stdout.close()

    def _collect(self):
        for line in self.process.stdout:
            self.lines.append(line)


class PeerServer:
    """Serves `NAME.PV`, noisy about its mean, and a writable `NAME.REC` for each of `tags`."""

    def __init__(self, folder, tags, sigma, password=None):
        port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{port}"
        self._script = None
        self.trusted = folder / "pki" / "trusted" / "certs"
        self.trusted.mkdir(parents=True)
        self._folder = folder
        self._settings = {"port": port, "tags": tags, "sigma": sigma, "password": password}
        self._starts = 0
        self.renew_certificate()

    def renew_certificate(self):
        self.identity = Identity.make(["127.0.0.1"])
        key = self._folder / "pki" / "own" / "private" / "private_key.pem"
        key.parent.mkdir(parents=True, exist_ok=True)
        key.write_bytes(self.identity.private_key_pem)
        pem = self.identity.certificate.public_bytes(Encoding.PEM)
        (self._folder / "certificate.pem").write_bytes(pem)

    def start(self, namespaces=(PLANT, OTHER)):
        self._starts += 1
        self._script = Script(
            "server.js",
            folder=str(self._folder),
            uri=self.identity.application_uri,
            namespaces=namespaces,
            seed=1234567 * self._starts,
            **self._settings,
        )
        self._script.wait_for(lambda: "ready\n" in self._script.lines)

    def pause(self):
        self._script.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._script.process.send_signal(signal.SIGCONT)

    def stop(self):
        if self._script:
            self._script.end()
