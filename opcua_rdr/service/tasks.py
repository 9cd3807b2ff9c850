"""The service's background tasks, which end together."""

import asyncio
from collections.abc import Coroutine
from typing import Any


class Tasks:
    """Like `asyncio.TaskGroup`, but it can be told to finish, and raises an error unwrapped."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()
        self._finished = asyncio.Event()
        self._error: BaseException | None = None

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._note_end)
        return task

    def finish(self) -> None:
        self._finished.set()

    async def wait(self) -> None:
        """Return after `finish`, or raise the first error of any task."""
        await self._finished.wait()
        if self._error:
            raise self._error

    async def cancel(self) -> None:
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)

    def _note_end(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._error = self._error or error
            self.finish()
