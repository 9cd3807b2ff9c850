"""The targets on one connection: which are in use, and the order in which they change."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

import structlog
from asyncua import ua

from opcua_rdr import Quality
from opcua_rdr.outputs import Connection, Step
from rdr_plugins.writeback import inspection
from rdr_plugins.writeback.contents import Content, blank_of, content_of
from rdr_plugins.writeback.guard import Guard
from rdr_plugins.writeback.settings import Role, Target, WritebackSettings
from rdr_plugins.writeback.writer import Refusals, Writer

_RETRY = 5.0  # seconds between looks at a target that is not in use
_BEATS = 100  # the heartbeat's count fits every type of number
_SHOWN = 20  # targets in a dry run's log entry
_NO_HISTORY = {"BadServiceUnsupported", "BadHistoryOperationUnsupported", "BadNotImplemented"}


class Destination:
    """A target is used only once it has shown that it can say "no value"."""

    def __init__(
        self,
        connection: Connection,
        settings: WritebackSettings,
        targets: Sequence[Target],
        guard: Guard,
    ) -> None:
        self.connection = connection
        self.reasons: dict[Target, str] = {}  # why each target that fails does
        self.history_reasons: dict[Target, str] = {}
        self._settings = settings
        self._targets = targets
        self._guard = guard
        self._guarded_namespaces: list[str] = []
        self._writer = Writer(connection, settings.unknown)
        self._shown: dict[Target, Content] = {}
        self._without_history: set[Target] = set()
        self._admitted_at = -math.inf
        self._beat = 0

    async def prepare(self) -> None:
        """Make sure that the node ids still hold, and try the targets that are not in use."""
        await self.connection.verify()
        if self.connection.namespaces != self._guarded_namespaces:
            await self._guard.check_on(self.connection)
            self._guarded_namespaces = self.connection.namespaces
        idle = [target for target in self._targets if target not in self._writer.types]
        if idle and time.monotonic() - self._admitted_at > _RETRY:
            await self._admit(idle)
            self._admitted_at = time.monotonic()

    async def show(self, step: Step) -> None:
        self._beat = (self._beat + 1) % _BEATS
        contents = {
            target: Content(self._beat, step.result.time)
            if target.role is Role.HEARTBEAT
            else content_of(target, step)
            for target in self._writer.types
        }
        if self._settings.dry_run:
            shown = {str(each.address): contents[each].value for each in list(contents)[:_SHOWN]}
            structlog.get_logger().info(f"Dry run: would write {len(contents)} tags.", values=shown)
            return
        # Quality falls before its value changes, and rises only after the value has arrived.
        qualities = {
            each: contents.pop(each) for each in list(contents) if each.role is Role.QUALITY
        }
        await self._write({each: it for each, it in qualities.items() if it.value != Quality.GOOD})
        refused = await self._write(contents)
        await self.blank(ua.StatusCodes.BadOutOfRange, refused)
        unwritten = {target.variable for target in self.reasons if target.role.is_measure}
        await self._write(
            {
                target: replace(content, value=Quality.BAD)
                if target.variable in unwritten
                else content
                for target, content in qualities.items()
                if target in self._writer.types
            }
        )

    async def blank(self, code: int, targets: Iterable[Target] | None = None) -> None:
        """Show that there is no result. A target that cannot show it goes out of use."""
        if self._settings.dry_run:
            return
        chosen = self._writer.types if targets is None else targets
        blanks = {
            target: blank
            for target in sorted(chosen, key=lambda each: each.role is not Role.QUALITY)
            if (blank := blank_of(target, code, self._shown.get(target)))
        }
        for target, status in (await self._writer.write(blanks)).items():
            del self._writer.types[target]
            self.reasons[target] = self._explain_refused_blank(target, status)

    async def record(self, steps: Sequence[Step]) -> None:
        """Put the steps in the server's history of each value and sigma."""
        if self._settings.dry_run:
            return
        series = {
            target: [content_of(target, step) for step in steps]
            for target in self._writer.types
            if target.role.is_measure and target not in self._without_history
        }
        refusals = await self._writer.write_history(series)
        for target in series:
            self.history_reasons.pop(target, None)
        for target, status in refusals.items():
            self.history_reasons[target] = (
                f"{self.connection.url} does not take its history ({status.name}). Allow "
                "HistoryUpdate on the server, or remove `history`."
            )
            if status.name in _NO_HISTORY:
                self._without_history.add(target)

    async def _admit(self, targets: Sequence[Target]) -> None:
        settings = self._settings
        findings = await inspection.inspect(self.connection, targets, settings.unknown)
        if findings.absent and settings.create_under and not settings.dry_run:
            refused = await inspection.create(
                self.connection, findings.absent, settings.create_under
            )
            findings = await inspection.inspect(self.connection, targets, settings.unknown)
            findings.reasons.update(refused)
        self.reasons.update(findings.reasons)
        for target in findings.types:
            self.reasons.pop(target, None)
        self._writer.types.update(findings.types)
        # This also clears what a run that was killed has left behind.
        await self.blank(ua.StatusCodes.BadWaitingForInitialData, findings.types)

    async def _write(self, contents: dict[Target, Content]) -> Refusals:
        refusals = await self._writer.write(contents)
        for target, content in contents.items():
            if target in refusals:
                self.reasons[target] = self.connection.explain(target.address, refusals[target])
            else:
                self.reasons.pop(target, None)
                self._shown[target] = content
        return refusals

    def _explain_refused_blank(self, target: Target, status: ua.StatusCode) -> str:
        if target.role.is_measure and status.name in ("BadOutOfRange", "BadTypeMismatch"):
            return (
                f"{self.connection.url} refuses our mark for no value ({status.name}), so an old "
                "value would look fresh. Set `unknown` to a number that it takes."
            )
        return self.connection.explain(target.address, status)
