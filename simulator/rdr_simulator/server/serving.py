"""The server's life: start, a sample each period, stop."""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import numpy as np
from asyncua import Server, ua

from opcua_rdr.errors import InputError
from rdr_simulator.addresses import NAMESPACE
from rdr_simulator.plant import Plant
from rdr_simulator.server.history import MAX_VALUES, History
from rdr_simulator.server.methods import add_methods
from rdr_simulator.server.tags import Tags
from rdr_simulator.simulation import Simulation, Snapshot

_MAX_SAMPLES = 500_000  # of history; to make that many takes some seconds


class Publisher:
    """Writes a sample halfway between the multiples of the model's period.

    The service reads at those multiples, so each of its ticks finds exactly one new sample.
    """

    latest: Snapshot

    def __init__(self, simulation: Simulation, tags: Tags, history: History) -> None:
        self._simulation = simulation
        self._period = simulation.model.window.period
        self._tags = tags
        self._history = history

    async def begin(self, past: int) -> None:
        """Make `past` samples of history, and the present one."""
        # They are dated afterwards, so that the time it takes to make them leaves no gap.
        readings = np.empty((past, len(self._simulation.model.sensors)))
        for row in readings:
            row[:] = self._simulation.step().readings
            await asyncio.sleep(0)
        present = self._slot_now()
        for slot, row in enumerate(readings, present - past):
            self._history.append(self._time_of(slot), row)
        await self._publish(self._simulation.step(), present)

    async def run(self) -> None:
        """Publish until cancelled. When we fall behind, the plant waits: no sample is left out."""
        while True:
            snapshot = self._simulation.step()
            slot = self._slot_now() + 1
            # Short naps notice a clock that is set, and never end before the slot begins.
            while (now := self._slot_now()) < slot:
                slot = now + 1
                await asyncio.sleep(min(self._time_of(slot).timestamp() - time.time(), 1))
            await self._publish(snapshot, now)

    async def _publish(self, snapshot: Snapshot, slot: int) -> None:
        self.latest = snapshot
        self._history.append(self._time_of(slot), snapshot.readings)
        await self._tags.write(snapshot, self._time_of(slot))

    def _slot_now(self) -> int:
        return math.floor(time.time() / self._period - 0.5)

    def _time_of(self, slot: int) -> datetime:
        return datetime.fromtimestamp((slot + 0.5) * self._period, UTC)


@asynccontextmanager
async def serve(simulation: Simulation, url: str, past: float = 0) -> AsyncIterator[Publisher]:
    """Listen at `url`, with the first sample in place and `past` seconds of history before it.

    The values move on while the caller awaits the publisher's `run`.
    """
    model = simulation.model
    capacity = min(MAX_VALUES // len(model.sensors), _MAX_SAMPLES)
    if past > capacity * model.window.period:
        raise InputError(
            f"--history: this model's history holds {capacity:,} samples, which is "
            f"{capacity * model.window.period / 3600:.3g} h. Ask for less."
        )
    server = await _make_server(url)
    tags = Tags(server, model)
    await add_methods(await tags.create(with_truth=isinstance(simulation, Plant)), simulation)
    history = History(tags.readings, len(model.sensors), capacity)
    server.iserver.history_manager.set_storage(history)
    publisher = Publisher(simulation, tags, history)
    await publisher.begin(round(past / model.window.period))
    try:
        await server.start()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"{url}: cannot listen here: {reason}. Choose another address with --url."
        ) from None
    try:
        yield publisher
    finally:
        await server.stop()


async def _make_server(url: str) -> Server:
    server = Server()
    await server.init()
    await server.set_application_uri(f"{NAMESPACE}:server")
    server.set_server_name("opcua-rdr simulator")
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    return server
