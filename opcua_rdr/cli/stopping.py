"""Running a coroutine until the user, or the system, has had enough."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def run_until_signal(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, and cancel it on Ctrl-C, SIGTERM or the terminal's closing: a normal end."""
    asyncio.run(_cancel_on_signal(work))


async def _cancel_on_signal(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)

    def cancel_once() -> None:  # a second signal must not cut the cleaning up short
        if not task.cancelling():
            task.cancel()

    def on_signal(*_: object) -> None:
        task.get_loop().call_soon_threadsafe(cancel_once)

    heeded = [signal.SIGINT, signal.SIGTERM]
    # Windows has no SIGHUP, and nohup asks that it be ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        heeded.append(signal.SIGHUP)
    before = {number: signal.signal(number, on_signal) for number in heeded}
    try:
        with suppress(asyncio.CancelledError):
            await task
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
