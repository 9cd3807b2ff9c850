"""A thread of one's own, for work that must neither block the event loop nor overlap."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
Outcome = TypeVar("Outcome")


class Worker:
    """Runs calls one at a time, in order. Outputs that hang in the shared pool cannot starve it."""

    def __init__(self, name: str) -> None:
        self._executor = ThreadPoolExecutor(1, name)

    def run(
        self, function: Callable[[*Arguments], Outcome], *arguments: *Arguments
    ) -> asyncio.Future[Outcome]:
        return asyncio.wrap_future(self._executor.submit(function, *arguments))

    def close(self) -> None:
        self._executor.shutdown(wait=False)


class LoopThread:
    """An event loop for blocking code. It runs between calls too, which keeps sessions alive."""

    def __init__(self, name: str) -> None:
        self._loop = asyncio.new_event_loop()
        self._turn = asyncio.Lock()  # a call waits until one that was interrupted has unwound
        self._closed = asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def run(self, call: Awaitable[Outcome]) -> Outcome:
        outcome = asyncio.run_coroutine_threadsafe(self._in_turn(call), self._loop)
        try:
            return outcome.result()
        finally:
            outcome.cancel()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closed.set)
        self._thread.join()

    async def _in_turn(self, call: Awaitable[Outcome]) -> Outcome:
        async with self._turn:
            return await call

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._closed.wait())
