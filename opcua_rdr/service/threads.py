"""A thread of one's own, for work that must neither block the event loop nor overlap."""

import asyncio
from collections.abc import Callable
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
