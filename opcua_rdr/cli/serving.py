"""A service as a process: with its web listener, and answering to signals."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from opcua_rdr.service.service import Service
from opcua_rdr.web.app import create_app
from opcua_rdr.web.listener import listening

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


async def serve(service: Service) -> None:
    companions = []
    if service.web:
        place = f"{service.model_path}: web.url"
        companions.append(listening(create_app(service), service.web.url, place))
    with _answering_signals(service):
        await service.run(*companions)


@contextmanager
def _answering_signals(service: Service) -> Iterator[None]:
    """SIGHUP reloads. SIGINT or SIGTERM stops cleanly, and a second one at once."""
    loop = asyncio.get_running_loop()

    def stop(*_: object) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        loop.call_soon_threadsafe(service.stop)

    before = {number: signal.signal(number, stop) for number in _STOP_SIGNALS}
    if hasattr(signal, "SIGHUP"):  # Windows has none
        before[signal.SIGHUP] = signal.signal(
            signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(service.reload)
        )
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
