"""Nothing of a client stays behind, however it leaves."""

import asyncio
import gc
import logging

from asyncua import Client
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.internal_subscription import InternalSubscription

from rdr_plugins.server.sessions import Session
from tests.support.live import until
from tests.support.outputs import make_context
from tests.support.own_server import OwnServer, Visit


def remains():
    gc.collect()
    kinds = (Session, InternalSubscription, OPCUAProtocol)
    return sum(type(each) in kinds for each in gc.get_objects())


async def arrive(server, session_seconds=600):
    client = Client(server.url, timeout=30, watchdog_intervall=600)
    client.session_timeout = 1000 * session_seconds
    await client.connect()
    visit = Visit(client, await client.get_namespace_index("urn:opcua-rdr:cooler"))
    subscription = await visit.subscribe()
    await subscription.subscribe_data_change(visit.node("F1.Reconciled"))
    await until(lambda: visit.changes)
    return client


async def test_clients_that_close_that_crash_and_that_fall_silent_leave_nothing(tmp_path, caplog):
    caplog.set_level(logging.CRITICAL, "asyncua")  # a captured record would keep its session
    before = remains()
    async with OwnServer(make_context(tmp_path)) as server:
        polite, crashing = await arrive(server), await arrive(server)
        silent = await arrive(server, session_seconds=5)  # the shortest that is granted
        assert remains() > before

        # As when a cable is pulled: the connection stays open, and nothing more comes.
        silent.uaclient.protocol.transport.write = lambda _: None
        crashing.uaclient.protocol.transport.abort()
        await polite.disconnect()
        await until(lambda: silent.uaclient.protocol.transport is None)

        async with asyncio.timeout(60):
            while remains() > before:
                await server.publish()
                await asyncio.sleep(0.5)
        for client in (crashing, silent):
            await client.disconnect()
