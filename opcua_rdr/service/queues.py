"""The queue of each durable output.

A step is written to disk once, for all outputs, and each keeps its own place among the steps.
So one flush makes a step safe for all, and an output that is down holds up no other.
"""

import math
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain, islice
from pathlib import Path

import structlog

from opcua_rdr.errors import InputError
from opcua_rdr.service.encoding import DamagedStepError, Encoded, decode, encode
from opcua_rdr.service.journal import Journal, is_damage
from opcua_rdr.service.logs import describe
from opcua_rdr.service.output import Step
from opcua_rdr.service.state import set_aside
from opcua_rdr.service.ticks import Stamp

log = structlog.get_logger()

_BATCH_BYTES = 1_000_000  # about 40,000 values
_MEMORY_BYTES = 50_000_000  # for steps that the disk did not take


class Queues:
    """Methods that touch the file block, and all belong on one thread; any may read the counts."""

    def __init__(self, path: Path) -> None:
        self.limit = math.inf  # bytes
        self.last = 0  # the number of the newest step
        self.stamp = Stamp()  # and its time
        self.lost: Counter[str] = Counter()
        self.disk_failures = 0
        self._path = path
        self._journal: Journal | None = None
        self._delivered: dict[str, int] = {}
        self._unsaved: dict[int, Encoded] = {}
        self._disk_error: str | None = None
        self._overflowing: frozenset[str] = frozenset()

    @property
    def size(self) -> int:
        journal = self._journal
        return journal.size if journal else 0

    def backlog(self, output: str) -> int:
        return self.last - self._delivered.get(output, self.last)

    def problems(self) -> list[str]:
        found = [
            f'The queue of output "{output}" is full, and its oldest steps are being dropped.'
            for output in sorted(self._overflowing)
        ]
        if error := self._disk_error:
            found.append(f"The queue cannot be written, so a restart would lose steps: {error}")
        return found

    def open(self) -> None:
        try:
            journal = self._opened()
        except (sqlite3.Error, OSError) as error:
            raise InputError(
                f"{self._path}: the queue cannot be opened: {describe(error)} "
                "Check the disk's free space, and that the service's user may write there."
            ) from None
        self._delivered = dict(journal.delivered_at_opening)
        self.last, self.stamp = journal.last_at_opening, journal.stamp_at_opening

    def close(self) -> None:
        if self._journal:
            self._commit()
        if self._journal:
            self._journal.close()
        if self._unsaved:
            log.error(
                "Steps were lost.", count=len(self._unsaved), reason="the disk did not take them"
            )

    def add_outputs(self, outputs: Collection[str]) -> None:
        """One that is new starts with the next step."""
        self._delivered = dict.fromkeys(outputs, self.last) | self._delivered

    def keep_outputs(self, outputs: Collection[str]) -> None:
        for gone in self._delivered.keys() - outputs:
            self._lose(gone, self.last, "the output is no longer in the model file")
            del self._delivered[gone]

    def append(self, step: Step, stamp: Stamp) -> None:
        """If the disk does not take the step, it waits in memory, where outputs still find it."""
        self._unsaved[self.last + 1] = encode(step)
        self.last += 1
        self.stamp = stamp
        self._commit()

    def read(self, output: str, count: int) -> dict[int, Step]:
        """The output's next steps by number, which it keeps getting until it has `advance`d."""
        steps: dict[int, Step] = {}
        size = 0
        for number, step, step_size in islice(self._after(self._delivered[output]), count):
            if steps and (number - 1 not in steps or size > _BATCH_BYTES):
                break
            steps[number] = step
            size += step_size
        self._lose(output, min(steps, default=self.last + 1) - 1, "they were damaged")
        return steps

    def peek(self, output: str, distance: int) -> Step | None:
        """The step that many places after the output's next, or else the newest after that."""
        following = self._delivered[output] + 1
        wanted = min(following + distance, self.last)
        return next((step for _, step, _ in self._after(max(wanted - 1, following))), None)

    def advance(self, output: str, number: int) -> None:
        self._delivered[output] = max(self._delivered[output], number)
        self._overflowing -= {output}

    def reject(self, output: str, number: int) -> None:
        self._lose(output, number, "the output refuses it, and accepts others")

    def _after(self, number: int) -> Iterator[tuple[int, Step, int]]:
        """The steps that can still be read, each with its number and its size."""
        unsaved = (entry for entry in self._unsaved.items() if entry[0] > number)
        for found, encoded in chain(self._saved_after(number), unsaved):
            try:
                yield found, decode(encoded), len(encoded.data)
            except DamagedStepError:
                continue

    def _saved_after(self, number: int) -> Iterator[tuple[int, Encoded]]:
        try:
            if self._journal:
                yield from self._journal.read(number)
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            self._set_aside(error)

    def _commit(self) -> None:
        try:
            self._commit_to_a_sound_file()
        except (sqlite3.Error, OSError) as error:
            self.disk_failures += 1
            if not self._disk_error:
                log.error("The queue cannot be written.", file=str(self._path), error=str(error))
            self._disk_error = describe(error)
            self._trim_memory()
            return
        if self._disk_error:
            log.info("The queue can be written again.")
        self._disk_error = None
        self._unsaved.clear()

    def _commit_to_a_sound_file(self) -> None:
        content = (self._unsaved, self._delivered, self.stamp, self.limit)
        try:
            overflow = self._opened().commit(*content)
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            self._set_aside(error)
            overflow = self._opened().commit(*content)
        self._overflow(overflow)

    def _trim_memory(self) -> None:
        everyone_has = min(self._delivered.values(), default=self.last)
        excess = sum(len(step.data) for step in self._unsaved.values())
        excess -= int(min(self.limit, _MEMORY_BYTES))
        for number in list(self._unsaved)[:-1]:
            if number > everyone_has and excess <= 0:
                break
            excess -= len(self._unsaved.pop(number).data)

    def _overflow(self, through: int) -> None:
        for output, delivered in self._delivered.items():
            if delivered < through:
                if output not in self._overflowing:  # said once, since it recurs at every step
                    log.error("A queue is full: its oldest steps are dropped.", output=output)
                self._overflowing |= {output}
                self.lost[output] += through - delivered
                self._delivered[output] = through

    def _lose(self, output: str, through: int, reason: str) -> None:
        count = through - self._delivered[output]
        if count > 0:
            log.error("Steps were lost.", output=output, count=count, reason=reason)
            self.lost[output] += count
            self._delivered[output] = through

    def _opened(self) -> Journal:
        if self._journal is None:
            try:
                self._journal = Journal(self._path)
            except InputError:
                raise
            except (sqlite3.Error, ValueError, TypeError) as error:
                if not is_damage(error):
                    raise
                self._set_aside(error)
                self._journal = Journal(self._path)
        return self._journal

    def _set_aside(self, error: Exception) -> None:
        if self._journal:
            self._journal.close()
        self._journal = None
        for path in (self._path, self._path.with_name(f"{self._path.name}-wal")):
            if path.exists():
                set_aside(path, str(error))
