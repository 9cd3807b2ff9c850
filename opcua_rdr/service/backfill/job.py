"""One backfill: a range of time, from past readings into the model's historians."""

import hashlib
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timedelta
from itertools import dropwhile
from pathlib import Path

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.offline.workers import Workers
from opcua_rdr.service.backfill.bookmark import Bookmark
from opcua_rdr.service.backfill.pieces import lead_in_length, recompute
from opcua_rdr.service.backfill.readings import Readings, Span, has_readings
from opcua_rdr.service.encoding import decode
from opcua_rdr.service.output import History, Output, Step
from opcua_rdr.service.plugins import idle_outputs, with_historians_only
from opcua_rdr.service.state import hold
from opcua_rdr.service.threads import LoopThread

# A live service that shares the historian waits for a write of ours, so each is kept short.
_VALUES_PER_WRITE = 20_000


class Historians:
    """The outputs that keep a history, written to directly. No other output is even made."""

    def __init__(self, model: Model, outputs: Mapping[str, Output], loop: LoopThread) -> None:
        self.names = tuple(outputs)
        self.identity = repr([model.tables["outputs"][name] for name in outputs])
        self._variable = model.variable_names[0]
        self._outputs = outputs.values()
        self._loop = loop

    def write(self, steps: list[Step]) -> None:
        for output in self._outputs:
            self._loop.run(output.write(steps))

    def have_step(self, time: datetime) -> bool:
        return all(
            self._loop.run(output.read_values(self._variable, time, time, 1))
            for output in self._outputs
            if isinstance(output, History)
        )


@contextmanager
def open_historians(model: Model, state_folder: Path) -> Iterator[Historians]:
    """Also holds `state_folder`, which must not be the one of a service."""
    outputs = idle_outputs(with_historians_only(model), state_folder)
    if not outputs:
        raise InputError(
            f"{model.path or 'model'}: outputs: there is no historian to fill. Add "
            '[outputs.historian] with url = "sqlite:///history.db", or use `opcua-rdr reconcile` '
            "to get files."
        )
    with ExitStack() as stack:
        stack.enter_context(hold(state_folder, "backfill"))
        loop = stack.enter_context(closing(LoopThread("historians")))
        for output in outputs.values():
            stack.callback(loop.run, output.stop())
            output.context.state_folder.mkdir(parents=True, exist_ok=True)
            loop.run(output.start())
        yield Historians(model, outputs, loop)


class Job:
    """It goes on where the same job was interrupted, if the historians still hold that much."""

    def __init__(
        self,
        model: Model,
        readings: Readings,
        span: Span,
        historians: Historians,
        state_folder: Path,
    ) -> None:
        self.start, self.end = max(span[0], readings.span[0]), min(span[1], readings.span[1])
        self.historians = historians
        self._model = model
        self._readings = readings
        self._path = state_folder / "bookmark"
        identity = (model.name, model.version, readings.identity, historians.identity)
        self._digest = hashlib.sha256(repr(identity).encode()).hexdigest()
        self.resumed = self._find_bookmark()

    def run(
        self, workers: Workers, state: bytes | None = None
    ) -> Generator[list[Step], None, None]:
        """The steps, once they are stored. `state` is an engine that knows the plant already.

        Raises `OSError` if a server or a historian fails.
        """
        if self.start > self.end:
            return
        lead_in = self._model.window.samples if state else lead_in_length(self._model)
        first, earliest = (
            self.start,
            self.start - lead_in * timedelta(seconds=self._readings.period),
        )
        if self.resumed:
            first = earliest = self.resumed.reached + timedelta(microseconds=1)
            state = self.resumed.state
        per_write = max(_VALUES_PER_WRITE // len(self._model.variable_names), 1)
        with closing(self._readings.between(earliest, self.end)) as read:
            # Before the history begins there is nothing to tell.
            samples = read if self.resumed else dropwhile(lambda each: not has_readings(each), read)
            for piece in recompute(self._model, samples, first, state, workers):
                for done in range(0, len(piece.steps), per_write):
                    steps = list(map(decode, piece.steps[done : done + per_write]))
                    self.historians.write(steps)
                    yield steps
                reached = piece.after.result.time
                Bookmark(self._digest, self.start, reached, piece.state).save(self._path)
        self._path.unlink(missing_ok=True)

    def _find_bookmark(self) -> Bookmark | None:
        mark = Bookmark.load(self._path)
        if (
            mark
            and mark.job == self._digest
            and mark.start <= self.start <= mark.reached <= self.end
        ):
            return mark if self.historians.have_step(mark.reached) else None
        return None
