"""What an output is, and what the service offers it."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Protocol, runtime_checkable

from opcua_rdr.model import Model
from opcua_rdr.records import Event, Result

Command = Literal["exclude", "include", "repaired"]


@dataclass(frozen=True, slots=True)
class Step:
    """A result on its way to the outputs."""

    result: Result
    model_version: str
    source_connected: bool = True  # false if no source server could be reached
    backfilled: bool = False  # computed afterwards from history, so never a live value


@dataclass(frozen=True, slots=True)
class Health:
    """How the service itself is doing."""

    problems: tuple[str, ...]  # a sentence each; none when it is healthy
    last_step: datetime | None
    missed_ticks: int


@dataclass(frozen=True, slots=True)
class StoredValue:
    time: datetime
    raw: float | None
    reconciled: float | None
    sigma: float | None
    status: str
    quality: str


@runtime_checkable
class History(Protocol):
    """An output that can give back what it stored. Ranges include both ends."""

    async def read_values(
        self, variable: str, start: datetime, end: datetime, limit: int, newest_first: bool = False
    ) -> list[StoredValue]: ...

    async def read_events(
        self, start: datetime, end: datetime, limit: int, newest_first: bool = False
    ) -> list[Event]: ...


@dataclass(frozen=True, slots=True)
class Context:
    """What an output may know of the service, and ask of it."""

    model: Model
    folder: Path  # relative paths in the model file start here
    state_folder: Path  # this output's own, kept between runs
    health: Callable[[], Health]
    history: Callable[[], History | None]  # the first configured output that keeps one
    command: Callable[[Command, str, str], Awaitable[None]]  # (command, sensor, user)
    name: str = ""  # the output's table is `[outputs.<name>]`
    # The latest event of each fault, leak and imbalance that lasts, even from before a restart.
    open_events: Callable[[], tuple[Event, ...]] = tuple


class Output(ABC):
    """Somewhere that results go. One is made for each `[outputs.<name>]` table.

    The constructor checks `table` and raises `InputError` if it is wrong; it opens nothing. The
    methods run on the service's event loop, so blocking work belongs in a thread. When `start` or
    `write` raises, the service logs it, waits, and calls it again; only an `InputError` from
    `start` at start-up, such as a port in use, stops the service. When the model is reloaded, the
    output is stopped and a new one is made. `start` may follow `stop`: after a start that failed,
    and when a reload is undone. A call that takes too long is cancelled.
    """

    # A durable output gets every step in order, at least once, from a queue on disk: `write` must
    # be safe to repeat. Any other gets only the newest step, with all events since its last write.
    # No two steps have the same time, but times go back when the machine's clock is set back.
    durable: bool = True

    def __init__(self, table: Mapping[str, Any], context: Context) -> None:
        self.context = context

    async def start(self) -> None:  # noqa: B027
        """Open whatever `write` needs."""

    @abstractmethod
    async def write(self, steps: Sequence[Step]) -> None:
        """Deliver one step or more, oldest first. Return only once they are safe."""

    async def stop(self) -> None:  # noqa: B027
        """Close what `start` opened, even if it failed halfway."""

    async def check(self) -> list[str]:
        """Try the destination, changing nothing, and return a sentence for each problem."""
        return []

    def problems(self) -> tuple[str, ...]:
        """What is wrong although `write` succeeds, a sentence each, for the service's health."""
        return ()
